import { expect } from 'chai';
import { defineEntity, defineEvent, defineReactor, fail, ok } from 'rdux';
import { z } from 'zod';
import { action, boom, newKey, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { accounts, changed, countMany, counted, createAccounts, event, opened } from './shared';

onEachDatabase('emit', (t) => {
  beforeEach(() => createAccounts(t.knex));
  const open = async (runtime, data = {}) => (await runtime.emit(opened, { data })).entity.id;

  it('creates and changes a row, with the action and its filtered meta on the event', async () => {
    const runtime = t.runtime();
    const id = await open(runtime, { name: 'a' });
    const renames = action('renames', async (data, { emit }) =>
      ok(await emit(changed, { id, data, meta: { token: 's' } })),
    );
    const { val, action: record } = await runtime.perform(
      renames,
      { name: 'b' },
      { meta: { actorId: 1 } },
    );
    expect(val.event).to.deep.include({
      name: 'changed',
      entity: 'account',
      entityId: String(id),
      version: 2,
      data: { name: 'b' },
      meta: { actorId: '1', token: '[FILTERED]' },
      actionId: record.id,
    });
    expect(val.entity).to.deep.include({
      name: 'b',
      lock_version: 2,
      active: true,
      balance: 1.5,
      settings: { a: 1 },
      updated_at: val.event.createdAt,
    });
    const handle = runtime.entity(accounts);
    expect([await handle.get(id), (await handle.events(id))[1]]).to.deep.equal([
      val.entity,
      val.event,
    ]);
    for (const unknown of [99, '99999999999999', 'abc', undefined])
      expect(await handle.get(unknown)).to.equal(null);
  });

  it('refuses bad data, a bad transition, a bad state and a stale version, and leaves nothing', async () => {
    const runtime = t.runtime();
    const id = await open(runtime);
    const checked = event('checked', { validate: z.object({ name: z.string('needs a name') }) });
    const before = [await t.dump(), await t.knex('accounts')];
    const cases = [
      [counted, { id, data: { by: 'x' } }, 'INVALID_EVENT', 422, 'by'],
      [counted, { id, data: { by: -1 } }, 'INVALID_EVENT', 422, 'count'],
      [checked, { id, data: {} }, 'INVALID_EVENT', 422, 'name'],
      [changed, { id, data: { 'no"column': 1 } }, 'INVALID_EVENT', 422, 'no"column'],
      [changed, { id, data: { id: 50 } }, 'INVALID_EVENT', 422, 'id'],
      [counted, { id: 'abc' }, 'INVALID_EVENT', 422, 'id'],
      [opened, { id }, 'INVALID_TRANSITION', 409],
      [changed, { id: 99 }, 'INVALID_TRANSITION', 409],
      [counted, { id, expectedVersion: 0 }, 'VERSION_CONFLICT', 409],
    ];
    for (const [type, options, code, status, field] of cases) {
      const error = await refused(runtime.emit(type, options), code);
      expect([error.status, Object.keys(error.errors ?? {})[0]]).to.deep.equal([status, field]);
    }
    expect([await t.dump(), await t.knex('accounts')]).to.deep.equal(before);
    expect((await runtime.emit(counted, { id, expectedVersion: 1 })).event.version).to.equal(2);
  });

  it('drops what onInvalid lets go, but never malformed data', async () => {
    const runtime = t.runtime();
    const id = await open(runtime);
    const told = [];
    const ignored = event('ignored', {
      data: z.object({ count: z.number() }),
      onInvalid: 'ignore',
    });
    const handled = event('handled', {
      canApply: () => false,
      onInvalid: (error, state) => told.push(error.code, state.id),
    });
    expect(await runtime.emit(ignored, { id, data: { count: -1 } })).to.deep.equal({
      event: null,
      entity: await runtime.entity(accounts).get(id),
    });
    expect([(await runtime.emit(handled, { id })).event, told]).to.deep.equal([
      null,
      ['INVALID_TRANSITION', id],
    ]);
    await refused(runtime.emit(ignored, { id, data: {} }), 'INVALID_EVENT');
    expect(await t.count('rdux_events')).to.equal(1);
  });

  it('gives the first event for a repeated key, also in a race', async () => {
    const runtime = t.runtime();
    const all = await Promise.all(
      times(8, () => runtime.emit(opened, { data: { name: 'a' }, idempotencyKey: 'k' })),
    );
    expect(new Set(all.map(({ event, entity }) => event.id + entity.id)).size).to.equal(1);
    expect([await t.count('accounts'), await t.count('rdux_events')]).to.deep.equal([1, 1]);
    expect(
      (await runtime.emit(opened, { idempotencyKey: 'k', meta: { actorId: 2 } })).replayed,
    ).to.equal(undefined);
  });

  it("rolls back with its action or its caller's transaction", async () => {
    const runtime = t.runtime();
    await runtime.perform(
      action('declines', (_payload, { emit }) => emit(opened).then(() => fail())),
    );
    await thrownBy(t.knex.transaction((trx) => runtime.emit(opened, { trx }).then(() => boom())));
    expect([await t.count('accounts'), await t.count('rdux_events')]).to.deep.equal([0, 0]);
  });

  it("keeps its event when a sync reactor's own savepoint rolls back, and no row without it", async () => {
    const logged = defineEvent({ name: 'logged' });
    const call = (_event, { db }) =>
      db
        .transaction()
        .then((savepoint) => db('items').then(() => savepoint.rollback()))
        .catch(() => undefined);
    const runtime = t.runtime({
      register: [defineReactor({ name: 'r', on: [opened, logged], sync: true, call })],
    });
    await runtime.emit(opened, { id: 1 });
    await runtime.emit(logged);
    await runtime.entity(accounts).enableWrites((db) => db('accounts').delete());
    await thrownBy(runtime.emit(opened, { id: 1 }));
    expect([await t.count('accounts'), await t.count('rdux_events')]).to.deep.equal([0, 2]);
  });

  it('numbers twenty parallel events 1 to 20, the first of which creates the row', async () => {
    const runtime = t.runtime();
    expect(await countMany(runtime, 7, 20)).to.have.members(times(20, (n) => n + 1));
    await runtime.perform(action('parallel', async () => ok(await countMany(runtime, 7, 5))));
    expect(await runtime.entity(accounts).get(7)).to.include({ count: 25, lock_version: 25 });
  });

  it('takes 200 events from each of two processes, with no gap and no lost update', async () => {
    const children = await Promise.all([1, 2].map(() => t.child(require.resolve('./shared'))));
    await Promise.all(children.map((child) => child.call('countMany', 1, 200)));
    const handle = t.runtime({ register: [counted] }).entity(accounts);
    expect((await handle.events(1)).map(({ version }) => version)).to.deep.equal(
      times(400, (n) => n + 1),
    );
    expect([(await handle.get(1)).count, await handle.matchesEvents(1)]).to.deep.equal([400, true]);
  });

  it('logs an event with no entity, and reads events by each filter', async () => {
    const runtime = t.runtime();
    const id = await open(runtime, { name: 'a' });
    await sleep(3);
    const since = new Date();
    const logged = defineEvent({ name: 'logged' });
    const data = { at: new Date(5), big: 5n, bytes: Buffer.from('x'), tags: ['t'] };
    const { val, action: record } = await runtime.perform(
      action('logs', async (_p, { emit }) =>
        ok(await emit(logged, { data, meta: { actorId: 4 } })),
      ),
    );
    expect([
      val.entity,
      val.event.version,
      (await runtime.events.get(val.event.id)).data,
    ]).to.deep.equal([null, null, data]);
    const found = async (filter) =>
      (await runtime.events.find(filter)).items.map(({ name }) => name).join();
    expect(await found()).to.equal('logged,opened');
    for (const filter of [
      { name: 'logged' },
      { actionId: record.id },
      { since },
      { data: { tags: ['t'] } },
      { actorId: 4 },
      { entity: null },
    ]) {
      expect(await found(filter)).to.equal('logged');
    }
    expect(await found({ entity: 'account', entityId: id })).to.equal('opened');
  });

  it('says what is wrong with a table', async () => {
    const emitOn = (settings) =>
      t
        .runtime()
        .emit(defineEvent({ name: 'e', entity: defineEntity({ name: 'x', ...settings }) }));
    await refused(
      emitOn({ table: 'items' }),
      'INVALID_ENTITY_TABLE',
      /'lock_version'.*version column.*rdux generate entity items/,
    );
    await refused(emitOn({ table: 'nowhere' }), 'INVALID_ENTITY_TABLE', /does not exist/);
    await refused(
      emitOn({ table: 'accounts', ignore: ['typo'] }),
      'INVALID_ENTITY_TABLE',
      /'typo'/,
    );
  });

  it("uses the keys of the app's Knex where that maps names", async () => {
    const camel = (row) =>
      Object.fromEntries(
        Object.entries(row).map(([key, value]) => [
          key.replace(/_(.)/g, (_, c) => c.toUpperCase()),
          value,
        ]),
      );
    const knex = t.connect({
      wrapIdentifier: (name, wrap) => wrap(name.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`)),
      postProcessResponse: (rows) => (Array.isArray(rows) ? rows.map(camel) : rows),
    });
    const runtime = t.runtime({ knex });
    const { entity } = await runtime.emit(opened, {
      data: { taxId: 'x', settings: { snake_key: 1 } },
    });
    expect(entity).to.deep.include({ taxId: 'x', lockVersion: 1, settings: { snake_key: 1 } });
    expect(await runtime.entity(accounts).matchesEvents(entity.id)).to.equal(true);
  });

  describe('with encrypted fields', () => {
    const taxed = event('taxed', {
      encrypt: ['tax_id'],
      data: z.object({ tax_id: z.string(), name: z.string() }),
    });
    const data = { tax_id: 'PLAIN-123', name: 'visible' };
    const [old, current] = [newKey('old'), newKey('new')];
    const withKeys = (...keys) => t.runtime({ keys, register: [taxed] });

    it("keeps the plain text out of all of rdux's tables, and replays after a key rotation", async () => {
      const carries = action('carries', async (payload, { emit, track, opts }) => {
        const { entity } = await emit(taxed, { id: 1, data: payload });
        track('account', { after: entity });
        return opts.throws
          ? boom(`Could not file ${entity.tax_id}`)
          : ok(entity, { result: entity });
      });
      await withKeys(old).perform(carries, data, { idempotencyKey: 'k' });
      await thrownBy(withKeys(old).perform(carries, data, { opts: { throws: true } }));
      const rotated = withKeys(current, old);
      await rotated.emit(taxed, { id: 1, data: { ...data, tax_id: 'PLAIN-456' } });
      expect(await t.dump())
        .to.include('visible')
        .and.not.include('PLAIN');
      const handle = rotated.entity(accounts);
      expect([
        (await handle.reproject(1, { version: 1 })).tax_id,
        await handle.matchesEvents(1),
      ]).to.deep.equal(['PLAIN-123', true]);
      expect(
        (await rotated.events.find({ data: { name: 'visible' } })).items[1].data,
      ).to.deep.equal(data);
      await refused(withKeys(current).entity(accounts).reproject(1), 'KEY_MISSING', /'old'/);
    });

    it("hides a path wherever an action carries it, and a field in all of the entity's events", async () => {
      const banked = event('banked', { encrypt: ['settings.iban'] });
      const runtime = t.runtime({ keys: [old], register: [banked, taxed] });
      const carries = action('carries', async ({ data }, { emit }) =>
        ok(await emit(banked, { id: 1, data })),
      );
      await runtime.perform(carries, { data: { settings: { iban: 'PLAIN-1' } } });
      await runtime.emit(changed, { id: 1, data: { tax_id: 'PLAIN-2' } });
      expect([
        (await t.dump()).includes('PLAIN'),
        await runtime.entity(accounts).matchesEvents(1),
      ]).to.deep.equal([false, true]);
    });

    it('needs keys and a place in `register`, and writes nothing without them', async () => {
      await refused(
        t.runtime({ keys: [old] }).emit(taxed, { data }),
        'NOT_REGISTERED',
        /`register`/,
      );
      await refused(withKeys().emit(taxed, { data }), 'KEY_MISSING', /`keys`/);
      expect(await t.count('accounts')).to.equal(0);
    });

    it('warns once about a secret-looking key that is not encrypted, and stores it whole', async () => {
      const runtime = t.runtime();
      const careless = defineEvent({ name: 'careless' });
      for (const token of ['a', 'b']) await runtime.emit(careless, { data: { deep: { token } } });
      expect(t.logs).to.deep.equal([
        "warn: rdux: Event 'careless' stores 'token' as plain text. Add it to `encrypt`.",
      ]);
      expect((await runtime.events.find()).items[0].data).to.deep.equal({ deep: { token: 'b' } });
    });
  });
});
