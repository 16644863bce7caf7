import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { z } from 'zod';
import {
  action,
  addItem,
  blockEventLoop,
  boom,
  eventually,
  gate,
  newKey,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { definitions } from './shared';

/** Throws until it is given `opts.works`. */
const flaky = (more) =>
  action('flaky', (payload, { opts }) => (opts.works ? ok(payload) : boom()), more);
const works = { opts: { works: true } };

onEachDatabase('retry, run and recover', (t) => {
  async function failedId(runtime, ...args) {
    await thrownBy(runtime.perform(...args));
    return (await t.actions()).at(-1).id;
  }

  it('performs a failed action again, through the schema just once', async () => {
    const runtime = t.runtime();
    const doubling = flaky({
      input: z.object({ n: z.number().transform((n) => n * 2), user_id: z.number() }),
    });
    const id = await failedId(
      runtime,
      doubling,
      { n: 1 },
      { records: { user: { id: 3 } }, meta: { actorId: 3, stream: 's' } },
    );
    const { val, action: record } = await runtime.retry(id, { ...works, meta: { reason: 'r' } });
    expect(val).to.deep.equal({ n: 2, user_id: 3 });
    expect(record).to.deep.include({
      originId: id,
      meta: { actorId: '3', stream: 's', reason: 'r' },
    });
    expect(await t.statuses()).to.deep.equal(['flaky failed', 'flaky ok']);
  });

  it('hands on the notes of all earlier attempts, and succeeds once in the whole chain', async () => {
    const runtime = t.runtime();
    const notes = action('notes', (_payload, { note, opts, previous }) => {
      if (opts.works) return ok(previous.result);
      note(opts.note);
      return boom();
    });
    const first = await failedId(runtime, notes, 1, { opts: { note: { card: 1 } } });
    await thrownBy(runtime.retry(first, { opts: { note: { charge: 2 } } }));
    expect((await runtime.retry(first, works)).val).to.deep.equal({ card: 1, charge: 2 });
    const before = await t.dump();
    for (const { id } of await t.actions())
      await refused(runtime.retry(id, works), 'NOT_RETRYABLE');
    expect(await t.dump()).to.equal(before);
  });

  it('retries an interrupted action with its notes', async () => {
    const child = await t.child(require.resolve('./shared'), { leaseMs: 200 });
    await child.dieIn('perform', '@notesThenDies');
    const runtime = t.runtime({ register: definitions });
    const [{ id }] = await t.actions();
    await refused(runtime.retry(id), 'NOT_RETRYABLE', /'running'/);
    await eventually(async () => (await runtime.recover()).interrupted);
    expect((await runtime.retry(id)).val).to.deep.equal({ card: 'saved' });
  });

  it('refuses, and changes nothing, where the code or a filtered value is missing', async () => {
    const runtime = t.runtime();
    const performer = flaky({ keepSecrets: true });
    const [plain, secret] = [
      await failedId(runtime, performer, {}),
      await failedId(runtime, performer, { pin: 1 }),
    ];
    const [pending, pendingSecret] = [
      await runtime.store(performer, {}),
      await runtime.store(performer, { pin: 1 }),
    ];
    const before = await t.dump();
    await refused(t.runtime().retry(plain), 'NOT_REGISTERED', /'flaky'/);
    await refused(t.runtime().run(pending.id), 'NOT_REGISTERED', /'flaky'/);
    await refused(runtime.retry(secret), 'PAYLOAD_FILTERED', /`keys`/);
    await refused(runtime.run(pendingSecret.id), 'PAYLOAD_FILTERED');
    await refused(runtime.retry(pending.id), 'NOT_RETRYABLE', /'pending'/);
    await refused(runtime.run(plain), 'ALREADY_PERFORMED');
    for (const method of ['run', 'retry', 'resume'])
      await refused(runtime[method](crypto.randomUUID()), 'NOT_FOUND');
    expect(await t.dump()).to.equal(before);
  });

  it('stores an action, and runs it once from any runtime', async () => {
    const pending = await t.runtime().store(addItem, { name: 'a' }, { meta: { actorId: 1 } });
    expect([pending.status, await t.names(), await t.actions()]).to.deep.equal([
      'pending',
      [],
      [pending],
    ]);
    const other = t.runtime({ register: [addItem] });
    expect((await other.run(pending.id)).action).to.deep.include({
      id: pending.id,
      status: 'ok',
      meta: { actorId: '1' },
    });
    await refused(other.run(pending.id), 'ALREADY_PERFORMED');
    expect(await t.names()).to.deep.equal(['a']);
  });

  it('keeps a stored action that fails, and stores no invalid one', async () => {
    const runtime = t.runtime();
    const declines = action('declines', () => fail(), { input: z.object({ n: z.number() }) });
    expect(
      (await refused(runtime.store(declines, {}), 'INVALID_INPUT', /n: /)).errors,
    ).to.have.keys('n');
    await refused(
      runtime.store(action('dated', ok, { input: z.date() }), new Date()),
      'INVALID_INPUT',
      /stored as JSON/,
    );
    await runtime.run((await runtime.store(declines, { n: 1 })).id);
    expect(await t.statuses()).to.deep.equal(['declines failed']);
  });

  describe('with keepSecrets', () => {
    const performer = flaky({ keepSecrets: true });
    const [old, current] = [newKey('old'), newKey('new:1')];
    const withKeys = (...keys) => t.runtime({ keys, register: [performer] });

    it('keeps an encrypted copy for as long as it can be needed, and reads it under an old key', async () => {
      const id = await failedId(withKeys(old), performer, { password: 'hunter2' });
      expect(await t.dump())
        .to.include('old:')
        .and.not.include('hunter2');
      expect((await withKeys(current, old).retry(id, works)).val).to.deep.equal({
        password: 'hunter2',
      });
      expect(await t.dump()).not.to.match(/old:|new:1|hunter2/);
    });

    it('hands a filtered note to a retry decrypted, or not at all', async () => {
      const notes = (keepSecrets) =>
        action(
          'notes',
          (_payload, { note, previous, meta }) => {
            if (previous) return ok([previous.result.cardToken, meta.apiToken]);
            note({ cardToken: 'tok_123' });
            return boom();
          },
          { keepSecrets },
        );
      const [plain, sealing] = [withKeys(old), withKeys(old)];
      await refused(
        plain.retry(await failedId(plain, notes(false))),
        'PAYLOAD_FILTERED',
        /'cardToken'/,
      );
      const id = await failedId(sealing, notes(true), 1, { meta: { apiToken: 'x' } });
      expect(await t.dump()).not.to.include('tok_123');
      expect((await sealing.retry(id)).val).to.deep.equal(['tok_123', undefined]);
      expect(await t.dump()).not.to.match(/old:|tok_123/);
    });

    it("goes on hiding what a parent's filter hid", async () => {
      const runtime = withKeys(old);
      const parent = action(
        'parent',
        async (payload, { perform }) => {
          await perform(performer, payload).catch(() => undefined);
          return ok(await runtime.store(performer, payload));
        },
        { filter: ['bank.iban'] },
      );
      const { val: pending } = await runtime.perform(parent, { bank: { iban: 'DE89' } });
      await runtime.run(pending.id, works);
      await runtime.retry((await t.actions({ status: 'failed' }))[0].id, works);
      expect(await t.dump()).not.to.include('DE89');
    });

    it('names a key that is missing or wrong, and opens a copy nowhere but in its record', async () => {
      const [id, other] = [
        await failedId(withKeys(old), performer, { pin: 1 }),
        await failedId(withKeys(old), performer, { pin: 2 }),
      ];
      await refused(withKeys(current).retry(id), 'KEY_MISSING', /Key 'old'/);
      await refused(withKeys().retry(id), 'KEY_MISSING');
      await refused(withKeys(newKey('old')).retry(id), 'DECRYPTION_FAILED', /Key 'old'/);
      await t
        .knex('rdux_actions')
        .where({ id })
        .update(await t.knex('rdux_actions').where({ id: other }).first('payload_sealed'));
      await refused(withKeys(old).retry(id), 'DECRYPTION_FAILED');
      await refused(
        () => withKeys({ id: 'short', key: 'abcd' }),
        'INVALID_CONFIG',
        /'short' must be 32 bytes/,
      );
      await refused(() => withKeys(old, old), 'INVALID_CONFIG', /id of its own/);
    });
  });

  describe('leases', () => {
    const leaseMs = 400;

    for (const transaction of [true, false]) {
      it(`leaves alone an action that takes three times leaseMs, and those queued behind it (transaction: ${transaction})`, async () => {
        const runtime = t.runtime({ leaseMs, knex: t.connect({ pool: { min: 1, max: 1 } }) });
        const watcher = t.runtime({ leaseMs, knex: t.connect() });
        const slow = action('slow', (ms) => sleep(ms).then(() => ok()), { transaction });
        let done = false;
        const work = Promise.all(
          [3 * leaseMs, 2 * leaseMs, 0].map((ms) => runtime.perform(slow, ms)),
        ).finally(() => (done = true));
        let interrupted = 0;
        while (!done) interrupted += (await sleep(20).then(watcher.recover)).interrupted;
        await work;
        expect([interrupted, await t.statuses()]).to.deep.equal([0, times(3, () => 'slow ok')]);
      });
    }

    it("can't commit once it has been given up for dead", async () => {
      const other = await t.child(require.resolve('./shared'), { leaseMs });
      await other.call('work');
      const frozen = action(
        'frozen',
        async (_payload, { db, action: { id } }) => {
          // On SQLite the write lock would keep `recover` out, so there the freeze comes outside it.
          if (t.postgres) await db('items').insert({ name: 'late' });
          do blockEventLoop(3 * leaseMs);
          while ((await other.call('get', id)).status === 'running');
          return ok();
        },
        { transaction: t.postgres },
      );
      await refused(t.runtime({ leaseMs }).perform(frozen), 'LEASE_LOST', /leaseMs/);
      expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['frozen interrupted']]);
    });

    it('never records ok for an action whose lease ran out', async () => {
      const [reached, release] = [gate(), gate()];
      const runtime = t.runtime();
      const waits = action('waits', () => (reached.open(), release.then(() => ok())), {
        transaction: false,
      });
      const running = refused(runtime.perform(waits), 'LEASE_LOST');
      await reached;
      await t.knex('rdux_actions').update({ lease_until: 0 });
      expect((await runtime.recover()).interrupted).to.equal(1);
      release.open();
      await running;
    });
  });
});
