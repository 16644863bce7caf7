import { expect } from 'chai';
import { fail, ok } from 'rdux';
import {
  action,
  addItem,
  boom,
  eventually,
  faultyLine,
  refused,
  sleep,
  thrownBy,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('transactions', (t) => {
  it("catches a performer that uses the app's own Knex instance", async () => {
    const runtime = t.runtime();
    const strays = action('strays', async () => ok(await t.knex('items')));
    if (t.postgres) {
      await runtime.perform(strays);
      await runtime.perform(strays);
      expect(t.logs).to.have.length(1);
      expect(t.logs[0]).to.match(/^warn: .*ctx\.db.*runtime\.db/);
    } else {
      await refused(runtime.perform(strays), 'OUTSIDE_TRANSACTION', /ctx\.db.*runtime\.db/);
    }
  });

  it('never reports success with nothing saved, after a caught SQL error', async () => {
    const swallows = action('swallows', async (_payload, { db }) => {
      await db('items').insert({ name: 'a' });
      // SQLite needs asking to end the whole transaction on an error, as PostgreSQL always does.
      await db
        .raw(`insert ${t.postgres ? '' : 'or rollback'} into items (name) values ('a')`)
        .catch(() => undefined);
      return ok();
    });
    await refused(t.runtime().perform(swallows), 'TRANSACTION_ABORTED', /nothing was saved/);
    expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['swallows failed']]);
  });

  it('gives ctx.db savepoints, the schema builder and `transacting`', async () => {
    const saved = [];
    const child = action('child', () => ok(1, { afterSave: () => saved.push(1) }));
    const uses = action('uses', async (_payload, { db, perform }) => {
      await t.knex('items').transacting(db).insert({ name: 'a' });
      await db
        .transaction(async (trx) => {
          await perform(child, null, { trx });
          await trx('items').insert({ name: 'a' });
        })
        .catch(() => undefined);
      await db.batchInsert('items', [{ name: 'b' }]);
      return ok([db.isTransaction, await db.schema.hasTable('items')]);
    });
    expect((await t.runtime().perform(uses)).val).to.deep.equal([true, true]);
    expect([await t.names(), await t.statuses(), saved]).to.deep.equal([
      ['a', 'b'],
      ['uses ok'],
      [],
    ]);
  });

  it("keeps the app's savepoints and children apart, whichever of them fails", async () => {
    const slowly = (db, name, ending) =>
      db('items')
        .insert({ name })
        .then(() => sleep(15))
        .then(ending);
    const declines = action('declines', (_payload, { db }) => slowly(db, 'child undone', fail));
    const parent = action('parent', async (_payload, { db, perform }) => {
      await Promise.all([
        db
          .transaction((trx) => slowly(trx, 'savepoint undone', () => boom()))
          .catch(() => undefined),
        sleep(3).then(() => perform(addItem, { name: 'child' })),
        sleep(3).then(() => db('items').insert({ name: 'own' })),
        perform(declines),
        db.transaction((trx) =>
          Promise.all([
            perform(declines),
            sleep(5).then(() => trx('items').insert({ name: 'savepoint' })),
          ]),
        ),
      ]);
      return ok();
    });
    await t.runtime().perform(parent);
    await t.knex.transaction((trx) =>
      Promise.all([
        t.runtime().perform(declines, 1, { trx }),
        sleep(10).then(() => trx('items').insert({ name: 'caller' })),
      ]),
    );
    expect(await t.names()).to.have.members(['child', 'own', 'savepoint', 'caller']);
  });

  it('joins a transaction that was opened on runtime.db, also one that is ended by hand', async () => {
    const runtime = t.runtime();
    const adds = (name) => runtime.perform(addItem, { name });
    await thrownBy(runtime.db.transaction(() => adds('undone').then(() => boom())));
    await runtime.db.transaction((trx) => void adds('by hand').then(trx.commit));
    await runtime.perform(
      action('loose', (_payload, { db }) => db.transaction(() => adds('within')), {
        transaction: false,
      }),
    );
    expect(await t.names()).to.deep.equal(['by hand', 'within']);
  });

  it('records a constraint that fails only at the commit', async () => {
    if (!t.postgres) await t.knex.raw('pragma foreign_keys = on');
    await t.knex.raw(
      'create table parts (item integer references items (id) deferrable initially deferred)',
    );
    await thrownBy(
      t
        .runtime()
        .perform(action('orphan', async (_p, { db }) => ok(await db('parts').insert({ item: 9 })))),
    );
    expect([await t.count('parts'), await t.statuses()]).to.deep.equal([0, ['orphan failed']]);
  });

  it('lets two processes read and then write, with no SQLITE_BUSY and no lost update', async () => {
    await t.knex('items').insert({ name: 'counter', value: 0 });
    if (!t.postgres) await t.knex.raw('pragma journal_mode = delete');
    const children = await Promise.all(
      [1, 2].map(() => t.child(require.resolve('../undo/shared'))),
    );
    await Promise.all(children.map((child) => child.call('incrementMany', 40)));
    expect(await t.knex('items').pluck('value')).to.deep.equal([80]);
  });

  describe("with the caller's `trx`", () => {
    it('commits with it, and only then runs afterSave', async () => {
      const saved = [];
      const runtime = t.runtime();
      await t.knex.transaction(async (trx) => {
        await Promise.all(['a', 'b'].map((name) => runtime.perform(addItem, { name }, { trx })));
        await runtime.perform(
          action('hook', () => ok(1, { afterSave: () => saved.push(1) })),
          1,
          { trx },
        );
        await sleep(20);
        expect(saved).to.deep.equal([]);
      });
      await eventually(() => saved.length === 1);
      expect(await t.statuses()).to.deep.equal(['item.add ok', 'item.add ok', 'hook ok']);
    });

    it('rolls back with it, but for the record of a throw', async () => {
      const saved = [];
      const runtime = t.runtime();
      const trx = await t.knex.transaction();
      await runtime.perform(
        action('hook', () => ok(1, { afterSave: () => saved.push(1) })),
        1,
        { trx },
      );
      await runtime.perform(addItem, { name: 'a' }, { trx });
      await thrownBy(
        runtime.perform(
          action('throws', () => boom()),
          1,
          { trx },
        ),
      );
      await trx.rollback();
      await eventually(async () => (await t.actions()).length > 0);
      expect([await t.names(), await t.statuses(), saved]).to.deep.equal([
        [],
        ['throws failed'],
        [],
      ]);
      await refused(runtime.perform(addItem, { name: 'b' }, { trx }), 'TRANSACTION_ENDED');
      await refused(
        runtime.perform(addItem, { name: 'b' }, { trx: t.knex }),
        'INVALID_ARGUMENT',
        /trx/,
      );
    });
  });

  if (!t.postgres) return;
  describe("with pg's query_timeout", () => {
    const impatient = () =>
      t.runtime({
        knex: t.connect({
          connection: { connectionString: t.config.connection, query_timeout: 400 },
          pool: { min: 0, max: 1 },
        }),
      });

    it('hands no one a connection whose rollback timed out too', async () => {
      const runtime = impatient();
      const slow = action('slow', async (_payload, { db }) =>
        ok([await db('items').insert({ name: 'slow' }), await db.raw('select pg_sleep(1.5)')]),
      );
      await thrownBy(runtime.perform(slow));
      await runtime.perform(addItem, { name: 'next' });
      expect([await t.names(), await t.statuses()]).to.deep.equal([
        ['next'],
        ['slow failed', 'item.add ok'],
      ]);
    });

    it('finds out that a commit which timed out went through', async () => {
      await t.knex
        .raw(`create function dawdle() returns trigger language plpgsql as $$ begin perform pg_sleep(0.55); return null; end $$;
      create constraint trigger dawdle after insert on items initially deferred for each row execute function dawdle()`);
      expect((await impatient().perform(addItem, { name: 'a' })).ok).to.equal(true);
    });
  });

  describe('when the connection is lost at the commit', () => {
    async function commitCut(fault, { staysDown = false } = {}) {
      const line = await faultyLine(t);
      let calls = 0;
      const counted = action('counted', async (_payload, { db }) => {
        line.cutOn = (text) => {
          if (!/commit( \/\*.*\*\/)?\0/.test(text)) return undefined;
          line.cutOn = undefined;
          line.down = staysDown;
          return fault;
        };
        return ok(await db('items').insert({ name: `call ${++calls}` }));
      });
      return t.runtime({ knex: line.knex }).perform(counted);
    }

    it('finds out that it went through', async () => {
      expect((await commitCut('after')).ok).to.equal(true);
      expect([await t.names(), await t.statuses()]).to.deep.equal([['call 1'], ['counted ok']]);
    });

    it('finds out that it did not, and does not try again', async () => {
      await refused(commitCut('before'), 'DATABASE_UNAVAILABLE');
      expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['counted failed']]);
    });

    it("says so when it can't find out", async () => {
      await refused(commitCut('after', { staysDown: true }), 'COMMIT_UNKNOWN', /may or may not/);
    });
  });
});
