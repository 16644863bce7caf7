import { expect } from 'chai';
import { defineEntity, defineEvent, fail, ok } from 'rdux';
import { protectTable, unprotectTable } from 'rdux/migrations';
import { z } from 'zod';
import { action, newKey, refused, seeded, sleep, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { accounts, changed, counted, createAccounts, definitions, event, opened } from './shared';

onEachDatabase('a row and its replay', (t) => {
  for (const textId of [false, true]) {
    it(`are equal at every version, over random events (${textId ? 'text' : 'integer'} ids)`, async () => {
      await createAccounts(t.knex, { textId });
      const runtime = t.runtime();
      const handle = runtime.entity(accounts);
      const random = seeded(textId ? 1 : 2);
      const pick = (items) => items[Math.floor(random() * items.length)];
      const moment = () => new Date(Math.floor(random() * 2e12));
      const VALUES = {
        name: () => pick(['', "O'Neil", '5', 5, '{"a":1}', 'é😀', null]),
        active: () => pick([true, false, 0, 1]),
        balance: () => pick([0.1 + 0.2, '10.50', 1.005, -3, random() * 1000, null]),
        ratio: () => random(),
        born: () => pick([moment(), '2000-02-29', null]),
        due: () => pick([moment(), moment().toISOString(), null]),
        settings: () =>
          pick([{ b: [1, null], a: moment() }, [1], 'text', '{"as":"text"}', 5, false, null]),
      };
      const someValues = () =>
        Object.fromEntries(
          Object.entries(VALUES)
            .filter(() => random() < 0.4)
            .map(([key, make]) => [key, make()]),
        );
      // These build on the state, so any difference between live and replayed values grows.
      const derived = event('derived', {
        canApply: (state) => state !== null,
        apply: (state) => ({
          balance: state.balance * 1.07 + 0.333,
          active: !state.active,
          due: state.due && new Date(+state.due + 1),
          settings: { was: state.settings?.a ?? null },
        }),
      });
      const within = action('within', async (_payload, { emit, opts }) =>
        (opts.commits ? ok : fail)(await emit(opts.type, opts.options)),
      );

      const histories = new Map();
      const endings = { stood: 0, rolledBack: 0, refused: 0 };
      for (let step = 0; step < 150; step++) {
        const id = histories.size < 4 && random() < 0.5 ? undefined : pick([...histories.keys()]);
        const [type, data] = pick([
          [opened, someValues()],
          [changed, someValues()],
          [changed, someValues()],
          [counted, { by: pick([1, 2, -3]) }],
          [derived],
        ]);
        const opts = { type, options: { id, data }, commits: random() < 0.8 };
        const outcome = await runtime
          .perform(within, null, { opts })
          .catch((error) => void expect(error.code, error.message).to.match(/^INVALID_/));
        endings[outcome ? (outcome.ok ? 'stood' : 'rolledBack') : 'refused']++;
        const touched = outcome?.ok ? outcome.val.entity.id : id;
        if (outcome?.ok)
          histories.set(touched, [...(histories.get(touched) ?? []), await handle.get(touched)]);
        if (touched !== undefined)
          expect(await handle.reproject(touched), `step ${step}`).to.deep.equal(
            await handle.get(touched),
          );
      }
      for (const [id, rows] of histories) {
        for (const [index, row] of rows.entries())
          expect(await handle.reproject(id, { version: index + 1 })).to.deep.equal(row);
        expect(await handle.matchesEvents(id)).to.equal(true);
      }
      expect(Math.min(...Object.values(endings))).to.be.above(10);
    });
  }
});

onEachDatabase('replay', (t) => {
  beforeEach(() => createAccounts(t.knex));
  const handleOf = (...register) => t.runtime({ register }).entity(accounts);

  it('stops at a time or a version, and shows a soft deletion as one more event', async () => {
    const runtime = t.runtime();
    const deleted = event('deleted', {
      apply: (_state, _data, { createdAt }) => ({ deleted_at: createdAt }),
    });
    const { event: first } = await runtime.emit(opened, { id: 1, data: { name: 'a' } });
    await sleep(3);
    await runtime.emit(changed, { id: 1, data: { name: 'b' } });
    const { event: last } = await runtime.emit(deleted, { id: 1 });
    const handle = runtime.entity(accounts);
    expect((await handle.reproject(1, { at: first.createdAt })).name).to.equal('a');
    expect(await handle.reproject(1, { version: 2 })).to.include({ name: 'b', deleted_at: null });
    expect((await handle.reproject(1)).deleted_at).to.deep.equal(last.createdAt);
    expect([
      await handle.reproject(1, { at: '2020-01-01' }),
      await handle.reproject(2),
    ]).to.deep.equal([null, null]);
    await refused(runtime.emit(changed, { id: 1 }), 'INVALID_TRANSITION');
    await handle.reproject(1, { version: 1, save: true });
    expect((await runtime.emit(counted, { id: 1 })).entity).to.include({
      name: 'a',
      lock_version: 4,
    });
  });

  it('finds drift and mends it in batches, leaving ignored columns be', async () => {
    const runtime = t.runtime();
    for (const id of times(12, (n) => n + 1))
      await runtime.emit(opened, { id, data: { name: `n${id}` } });
    const handle = runtime.entity(accounts);
    await t.knex('accounts').update({ visits: 5 });
    await handle.enableWrites(async (db) => {
      await db('accounts').whereIn('id', [2, 11]).update({ name: 'drifted' });
      await db('accounts').where({ id: 7 }).delete();
    });
    expect([
      await handle.matchesEvents(1),
      await handle.matchesEvents(2),
      await handle.matchesEvents(7),
    ]).to.deep.equal([true, false, false]);
    expect((await handle.reprojectAll({ save: false })).drifted).to.have.members([2, 7, 11]);
    await refused(handleOf().reprojectAll(), 'NOT_REGISTERED', /`register`/);
    const progress = [];
    expect(
      (await handle.reprojectAll({ batchSize: 5, onProgress: (count) => progress.push(count) }))
        .drifted,
    ).to.have.length(3);
    expect([progress, await handle.reprojectAll()]).to.deep.equal([
      [5, 10, 12],
      { checked: 12, drifted: [] },
    ]);
    expect([await handle.get(2), (await handle.get(7)).name]).to.deep.equal([
      { ...(await handle.get(2)), name: 'n2', visits: 5 },
      'n7',
    ]);
  });

  it('adopts the rows that a table already has, and changes none of their values', async () => {
    const imported = event('imported', { data: z.object({ name: z.string() }) });
    const runtime = t.runtime({
      register: [...definitions, event('taxed', { encrypt: ['tax_id'] })],
      keys: [newKey('k')],
    });
    const handle = runtime.entity(accounts);
    const rows = times(5, (n) => ({
      id: n + 1,
      name: `n${n}`,
      count: n,
      tax_id: 'PLAIN',
      created_at: new Date(0).toISOString(),
    }));
    await handle.enableWrites((db) =>
      db('accounts').insert([...rows, { ...rows[0], id: 6, name: null }]),
    );
    const before = await handle.get(2);
    await runtime.emit(counted, { id: 3 });
    expect(await handle.matchesEvents(2)).to.equal(false);
    await refused(
      handle.adopt(imported, { batchSize: 2 }),
      'INVALID_EVENT',
      /adopt account 6.*name/,
    );
    expect(await handle.adopt(imported, { data: ({ name }) => ({ name: name ?? '' }) })).to.equal(
      1,
    );
    expect([await handle.adopt(imported), await handle.get(2)]).to.deep.equal([
      0,
      { ...before, lock_version: 1 },
    ]);
    await runtime.emit(counted, { id: 2 });
    expect(await handle.reprojectAll({ save: false })).to.deep.equal({ checked: 6, drifted: [] });
    expect(await t.dump()).not.to.include('PLAIN');
  });

  it('keeps a row whole that had a version, but no events, when its first event came', async () => {
    const runtime = t.runtime();
    const handle = runtime.entity(accounts);
    await handle.enableWrites((db) =>
      db('accounts').insert({ id: 1, name: 'a', settings: '["x"]', lock_version: 3 }),
    );
    const mutates = event('mutates', {
      apply: ({ settings }) => (settings.push('y'), { settings }),
    });
    const { entity } = await runtime.emit(mutates, { id: 1 });
    expect(await handle.reproject(1))
      .to.deep.equal(entity)
      .and.deep.include({ name: 'a', settings: ['x', 'y'], lock_version: 4 });
  });

  it('never wipes a column that was renamed, or added and filled in by a migration', async () => {
    const runtime = t.runtime();
    await runtime.emit(opened, { id: 1, data: { name: 'a' } });
    await unprotectTable(t.knex, 'accounts');
    await t.knex.raw('alter table accounts rename column name to full_name');
    await t.knex.raw('alter table accounts add column plan text');
    await t.knex('accounts').update({ plan: 'backfilled' });
    expect(await runtime.entity(accounts).reprojectAll()).to.deep.equal({
      checked: 1,
      drifted: [],
    });
  });

  it('follows a corrected `apply` also where the database had rounded, and leaves generated columns to it', async () => {
    await t.knex.raw(
      `alter table accounts add column twice integer generated always as (count * 2) ${t.postgres ? 'stored' : ''}`,
    );
    const priced = (rate) =>
      event('priced', { apply: () => ({ balance: 9.99 * rate, count: rate > 1 ? 1 : 2 }) });
    await t.runtime().emit(priced(1.19), { id: 1 });
    const handle = handleOf(priced(1));
    expect([
      (await handle.reprojectAll()).drifted,
      (await handle.reprojectAll()).drifted,
    ]).to.deep.equal([[1], []]);
    expect(await handle.get(1)).to.include({ balance: 9.99, twice: 4 });
  });

  it('keeps big integers, odd column types, sets and maps exact', async () => {
    const odd = t.postgres
      ? `interval default '1 day', ratio float8 default 'NaN'`
      : `text default '1 day', ratio real`;
    await t.knex.raw(
      `create table odd (id bigint primary key, big bigint, born date, span ${odd}, lock_version integer)`,
    );
    const entity = defineEntity({ name: 'odd', table: 'odd' });
    const set = defineEvent({
      name: 'set',
      entity,
      apply: (_state, { big, born }) => ({ big, born }),
    });
    const [id, runtime] = ['9007199254740993', t.runtime()];
    const data = {
      big: 2n ** 60n + 1n,
      born: new Date(2026, 2, 1, 0, 30),
      more: new Map([['a', new Set([new Date(0), Infinity])]]),
    };
    await runtime.emit(set, { id, data });
    const handle = runtime.entity(entity);
    expect(await handle.get(id)).to.include({
      id,
      big: String(data.big),
      born: '2026-03-01',
      span: '1 day',
    });
    expect([(await handle.events(id))[0].data, await handle.reprojectAll()]).to.deep.equal([
      data,
      { checked: 1, drifted: [] },
    ]);
  });

  it('says what to do about an event on a row that was deleted', async () => {
    const runtime = t.runtime();
    await runtime.emit(opened, { id: 1 });
    await runtime.entity(accounts).enableWrites((db) => db('accounts').delete());
    await refused(runtime.emit(opened, { id: 1 }), 'VERSION_CONFLICT', /reproject/);
  });

  describe('of events that have changed shape', () => {
    beforeEach(() => t.runtime().emit(opened, { id: 1, data: { name: 'Ada Lovelace', count: 3 } }));

    it("fills in a new field's default, and drops a removed field", async () => {
      const today = event('opened', {
        data: z.object({
          name: z.string().transform((name) => `${name}!`),
          ratio: z.number().default(0.5),
        }),
      });
      const handle = handleOf(today);
      expect((await handle.events(1))[0].data).to.deep.equal({ name: 'Ada Lovelace', ratio: 0.5 });
      expect(await handle.reproject(1, { save: true })).to.include({ ratio: 0.5, count: 3 });
      expect(await handle.matchesEvents(1)).to.equal(true);
    });

    it('skips an event type that no longer exists, with one warning', async () => {
      for (const by of [1, 2]) await t.runtime().emit(counted, { id: 1, data: { by } });
      expect(await handleOf(opened).reproject(1)).to.include({ count: 3, lock_version: 3 });
      expect(t.logs).to.deep.equal([
        "warn: rdux: Replay skips 'counted', which is not registered.",
      ]);
    });

    it('upcasts each event from the shape that it was written in', async () => {
      const split = ({ name }) => ({ parts: name.split(' ') });
      const second = event('opened', {
        upcast: [split],
        apply: (_state, { parts }) => ({ name: parts.join(' ') }),
      });
      await t.runtime().emit(second, { id: 2, data: { parts: ['Grace', 'Hopper'] } });
      const handle = handleOf(
        event('opened', {
          upcast: [split, ({ parts }) => ({ last: parts[1] })],
          apply: (_state, { last }) => ({ name: last }),
        }),
      );
      expect([(await handle.reproject(1)).name, (await handle.reproject(2)).name]).to.deep.equal([
        'Lovelace',
        'Hopper',
      ]);
    });

    it('follows columns that are added and dropped while the app runs', async () => {
      const runtime = t.runtime({ register: definitions });
      await runtime.emit(changed, { id: 1, data: { ratio: 1 } });
      await t.knex.raw(`alter table accounts add column plan text default 'it''s free'`);
      expect((await runtime.emit(counted, { id: 1 })).entity.plan).to.equal("it's free");
      await t.knex.raw('alter table accounts add column seats integer');
      await runtime.emit(opened, { id: 2, data: { seats: 3 } });
      await unprotectTable(t.knex, 'accounts');
      await t.knex.raw('alter table accounts drop column ratio');
      await protectTable(t.knex, 'accounts', { ignore: ['visits'] });
      expect(await runtime.entity(accounts).reprojectAll({ save: false })).to.deep.equal({
        checked: 2,
        drifted: [],
      });
      expect(await runtime.entity(accounts).get(1)).not.to.have.property('ratio');
    });
  });
});
