import { expect } from 'chai';
import { ok } from 'rdux';
import { action, boom, ending, gate, times } from '../support/helpers';
import { onPostgres } from '../support/suite';
import { namesIn, tracks } from './shared';

const SERIALIZABLE = { isolationLevel: 'serializable' } as const;

onPostgres("actions in a caller's serializable transaction", (t) => {
  it('take no predicate lock, so unrelated transactions commit side by side', async () => {
    const runtime = t.runtime();
    const child = tracks('child');
    const parent = action('parent', ({ id }, { track, perform }) => {
      track('item', { after: { id } });
      return perform(child);
    });
    await runtime.perform(parent, { id: 0 });
    // While this one is open, the locks of those that have committed stay in sight.
    const witness = await t.knex.transaction(SERIALIZABLE);
    t.onClose(() => witness.rollback());
    await witness('items');

    const all = gate();
    let waiting = 0;
    const call = (id) =>
      t.knex.transaction(async (trx) => {
        await runtime.perform(parent, { id }, { trx, meta: { stream: id % 2 ? id : undefined } });
        if (++waiting === 6) all.open();
        await all;
      }, SERIALIZABLE);
    expect(await Promise.all(times(6, (id) => ending(call(id))))).to.deep.equal(
      times(6, () => 'done'),
    );
    const { rows } = await t.knex.raw(`select relname from pg_locks
      join pg_class on pg_class.oid = relation join pg_database on pg_database.oid = database
      where mode = 'SIReadLock' and datname = current_database()`);
    expect(rows).to.deep.equal([{ relname: 'items' }]);
  });

  it('are numbered at the commit, in their order', async () => {
    const runtime = t.runtime();
    const trx = await t.knex.transaction(SERIALIZABLE);
    await runtime.perform(tracks('first'), {}, { trx });
    await runtime.perform(tracks('alone', { transaction: false }), {}, { trx });
    await runtime.perform(
      action('parent', (_, { perform }) => perform(tracks('child'))),
      {},
      { trx },
    );
    await runtime.perform(tracks('quick'));
    await trx.commit();
    expect(await namesIn(runtime.actions)).to.deep.equal(['quick', 'first', 'alone', 'child']);
  });

  const rollbacks = {
    async 'a nested transaction'(trx, perform) {
      await ending(trx.transaction((inner) => perform(inner).then(() => boom())));
    },
    async 'a savepoint in SQL'(trx, perform) {
      await trx.raw('savepoint mine');
      await perform(trx);
      await trx.raw('rollback to savepoint mine');
    },
  };
  for (const [how, rollBack] of Object.entries(rollbacks)) {
    it(`leave no record once ${how} has taken them`, async () => {
      const runtime = t.runtime();
      await t.knex.transaction(async (trx) => {
        await rollBack(trx, (inner) => runtime.perform(tracks('undone'), {}, { trx: inner }));
        await runtime.perform(tracks('kept'), {}, { trx });
      }, SERIALIZABLE);
      expect(await t.statuses()).to.deep.equal(['kept ok']);
    });
  }

  it('are `rolled_back` where a savepoint that rdux never joined has taken them', async () => {
    const runtime = t.runtime();
    await t.knex.transaction(async (trx) => {
      const earlier = await trx.transaction();
      await runtime.perform(tracks('undone'), {}, { trx });
      await earlier.rollback();
    }, SERIALIZABLE);
    expect(await t.statuses()).to.deep.equal(['undone rolled_back']);
    expect(await namesIn(runtime.actions)).to.deep.equal([]);
  });
});

onPostgres('the links of a serializable action', (t) => {
  it('have the number of its record', async () => {
    const call = (_, { track }) => (track('item', { after: { id: 1 } }), ok());
    await t.runtime().perform(action('a', call, { isolation: 'serializable' }));
    const [links, records] = await Promise.all(
      ['rdux_action_resources', 'rdux_actions'].map((table) => t.knex(table).pluck('commit_order')),
    );
    expect([links, records]).to.deep.equal([['1'], ['1']]);
  });
});
