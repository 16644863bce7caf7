import { expect } from 'chai';
import { fail, ok } from 'rdux';
import {
  action,
  addItem,
  boom,
  eventually,
  gate,
  newKey,
  refused,
  thrownBy,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { dies } from './shared';

const keyed = { idempotencyKey: 'the-key' };

onEachDatabase('idempotency keys', (t) => {
  it('gives the first outcome again, whatever the order of keys, and runs nothing', async () => {
    const first = await t.runtime().perform(addItem, { name: 'a', value: 1 }, keyed);
    expect(first).not.to.have.property('replayed');
    expect(await t.runtime().perform(addItem, { value: 1, name: 'a' }, keyed)).to.deep.equal({
      ...first,
      replayed: true,
    });
    expect(await t.actions()).to.have.length(1);
  });

  it('is scoped to the action and the actor', async () => {
    const { perform } = t.runtime();
    await perform(addItem, { name: 'a' }, { ...keyed, meta: { actorId: 1 } });
    await perform(addItem, { name: 'b' }, { ...keyed, meta: { actorId: 2 } });
    await perform(
      action('other', () => ok()),
      {},
      { ...keyed, meta: { actorId: 1 } },
    );
    expect(await t.actions()).to.have.length(3);
  });

  it('refuses another payload, a call in flight and an empty key', async () => {
    const { perform } = t.runtime();
    const [reached, release] = [gate(), gate()];
    const slow = action('slow', () => (reached.open(), release.then(() => ok())), {
      transaction: t.postgres,
    });
    const first = perform(slow, 1, keyed);
    await reached;
    expect((await refused(perform(slow, 1, keyed), 'IDEMPOTENCY_IN_FLIGHT')).status).to.equal(409);
    release.open();
    await first;
    expect((await refused(perform(slow, 2, keyed), 'IDEMPOTENCY_MISMATCH')).status).to.equal(422);
    await refused(perform(slow, 1, { idempotencyKey: '' }), 'INVALID_IDEMPOTENCY_KEY');
    expect(await t.statuses()).to.deep.equal(['slow ok']);
  });

  it('tells uploads of one size apart, and actors whose ids are filtered', async () => {
    const { perform } = t.runtime({ filter: [/id$/i] });
    const uploads = action('uploads', () => ok());
    await perform(uploads, Buffer.from('aaa'), { ...keyed, meta: { actorId: 1 } });
    await refused(
      perform(uploads, Buffer.from('bbb'), { ...keyed, meta: { actorId: 1 } }),
      'IDEMPOTENCY_MISMATCH',
    );
    expect(
      await perform(uploads, Buffer.from('aaa'), { ...keyed, meta: { actorId: 2 } }),
    ).not.to.have.property('replayed');
  });

  it('stores and enqueues once, and holds the key through the run', async () => {
    const runtime = t.runtime();
    const enqueue = (name) => runtime.enqueue(addItem, { name }, keyed);
    const { id } = await enqueue('a');
    await refused(enqueue('b'), 'IDEMPOTENCY_MISMATCH');
    await refused(runtime.perform(addItem, { name: 'a' }, keyed), 'IDEMPOTENCY_IN_FLIGHT');
    await runtime.run(id);
    expect([await enqueue('a'), await t.count('rdux_jobs')]).to.deep.equal([
      await runtime.actions.get(id),
      1,
    ]);
    expect(await runtime.perform(addItem, { name: 'a' }, keyed)).to.deep.include({
      val: { name: 'a' },
      replayed: true,
    });
  });

  it('is settled by a retry that is declined', async () => {
    const runtime = t.runtime();
    const charges = action(
      'charges',
      (_payload, { previous }) => (previous ? fail('declined') : boom()),
      { transaction: false },
    );
    await thrownBy(runtime.perform(charges, 1, keyed));
    await runtime.retry((await t.actions())[0].id);
    expect(await runtime.perform(charges, 1, keyed)).to.include({
      ok: false,
      val: 'declined',
      replayed: true,
    });
  });

  it('is freed by a call that left nothing, and held by a kept fail', async () => {
    const { perform } = t.runtime();
    const endings = [() => boom(), () => fail('free'), () => fail('held', { save: true })];
    const varies = action('varies', () => endings.shift()());
    await thrownBy(perform(varies, 1, keyed));
    await perform(varies, 2, keyed);
    await perform(varies, 3, keyed);
    expect(await perform(varies, 3, keyed)).to.include({ ok: false, val: 'held', replayed: true });
  });

  it('is freed by a crash, with no worker running', async () => {
    await (
      await t.child(require.resolve('./shared'), { leaseMs: 200 })
    ).dieIn('perform', '@dies', { name: 'a' }, keyed);
    const { perform } = t.runtime();
    await eventually(() =>
      perform(dies, { name: 'a' }, keyed).catch(
        (error) => void expect(error.code).to.equal('IDEMPOTENCY_IN_FLIGHT'),
      ),
    );
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['a'],
      ['dies interrupted', 'dies ok'],
    ]);
  });

  it('stays held after a throw with no transaction, until a retry settles it', async () => {
    const runtime = t.runtime();
    const charges = action(
      'charges',
      (_payload, { previous }) => (previous ? ok('charged') : boom()),
      { transaction: false },
    );
    await thrownBy(runtime.perform(charges, 1, keyed));
    await refused(runtime.perform(charges, 1, keyed), 'IDEMPOTENCY_UNSETTLED', /retry/);
    await runtime.retry((await t.actions())[0].id);
    expect(await runtime.perform(charges, 1, keyed)).to.include({
      ok: true,
      val: 'charged',
      replayed: true,
    });
  });

  it("lets only one of a retry and the client's own repeat take effect", async () => {
    const runtime = t.runtime();
    const flaky = action('flaky', (_payload, { opts }) => (opts.works ? ok() : boom()));
    const opts = { works: true };
    for (const idempotencyKey of ['a', 'b'])
      await thrownBy(runtime.perform(flaky, 1, { idempotencyKey }));
    const [a, b] = await t.actions();
    await runtime.retry(a.id, { opts });
    expect((await runtime.perform(flaky, 1, { idempotencyKey: 'a', opts })).replayed).to.equal(
      true,
    );
    await runtime.perform(flaky, 1, { idempotencyKey: 'b', opts });
    await refused(runtime.retry(b.id, { opts }), 'NOT_RETRYABLE');
  });

  it('works for a child, and is freed when its parent rolls back', async () => {
    const { perform } = t.runtime();
    const parent = action('parent', async (_payload, ctx) => {
      await ctx.perform(addItem, { name: 'a' }, keyed);
      return fail((await ctx.perform(addItem, { name: 'a' }, keyed)).replayed, { save: true });
    });
    expect((await perform(parent)).val).to.equal(true);
    await perform(addItem, { name: 'a' }, keyed);
    expect(await t.names()).to.deep.equal(['a']);
  });

  it('notices another secret, and stores nothing that a reader could test a guess against', async () => {
    const pays = action('pays', () => ok());
    const fingerprintFor = async (keys) => {
      await t.knex('rdux_actions').delete();
      await t.runtime({ keys }).perform(pays, { pin: '1234' }, keyed);
      await refused(
        t
          .runtime({ keys: [newKey('newer'), ...keys].slice(keys.length ? 0 : 1) })
          .perform(pays, { pin: '9999' }, keyed),
        'IDEMPOTENCY_MISMATCH',
      );
      expect(await t.dump()).not.to.include('the-key');
      const [stored] = await t.knex('rdux_actions').pluck('fingerprint');
      return typeof stored === 'string' ? JSON.parse(stored) : stored;
    };
    // All that a reader knows is the same each time. Only the key, which is not stored, differs.
    const fingerprints = [
      await fingerprintFor([]),
      await fingerprintFor([newKey('k')]),
      await fingerprintFor([newKey('k')]),
    ];
    expect(new Set(fingerprints.map(({ signature }) => signature.split(':')[1])).size).to.equal(3);

    await t.knex('rdux_actions').delete();
    await t.runtime().perform(pays, { pin: '0000' }, keyed);
    expect(await t.dump()).to.include(fingerprints[0].digest);
  });
});
