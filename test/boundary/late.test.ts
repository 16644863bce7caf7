import { expect } from 'chai';
import { defineEvent, defineProcess, defineQuery, defineReactor, fail, ok } from 'rdux';
import {
  action,
  addItem,
  boom,
  ending,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
} from '../support/helpers';
import { accounts, counted, createAccounts } from '../entities/shared';
import { onEachDatabase } from '../support/suite';

const shipped = defineEvent({ name: 'shipped' });
const flow = defineProcess({ name: 'flow', steps: [addItem] });
const insert = (db, name = 'late') => db('items').insert({ name });

onEachDatabase('work that outlives its action', (t) => {
  /** Runs `late` in the context of an action, once that has ended through `finish`. */
  async function after(runtime, finish, late) {
    const ended = gate();
    let result;
    const first = action(`first ${Math.random()}`, (_payload, ctx) => {
      result = ended.then(() => late(ctx));
      return finish();
    });
    await ending(runtime.perform(first));
    ended.open();
    return result;
  }

  const WRITES = {
    'an insert': ({ db }) => insert(db),
    'raw SQL': ({ db }) => db.raw(`/* a note */ insert into items (name) values ('late')`),
    'a write behind `with`': ({ db }) =>
      db.raw(`with one as (select 'late' as name) insert into items (name) select name from one`),
    'a transaction': ({ db }) => db.transaction((trx) => insert(trx)),
    batchInsert: ({ db }) => db.batchInsert('items', [{ name: 'late' }]),
    'a new table': ({ db }) => db.schema.createTable('late', (table) => table.increments()),
    'runtime.emit': ({ emit }) => emit(shipped),
    'ctx.emit': (_runtime, ctx) => ctx.emit(shipped),
    enqueue: ({ enqueue }) => enqueue(addItem, { name: 'late' }),
    store: ({ store }) => store(addItem, { name: 'late' }),
    start: ({ start }) => start(flow, { name: 'late' }),
    prune: ({ prune }) => prune({ before: new Date() }),
  };

  for (const [how, finish] of Object.entries({ throw: boom, fail })) {
    it(`refuses every kind of write after a ${how}, and names the way out`, async () => {
      const runtime = t.runtime({ dev: true });
      for (const [kind, write] of Object.entries(WRITES)) {
        const error = await thrownBy(after(runtime, finish, (ctx) => write(runtime, ctx)));
        expect([kind, error.code]).to.deep.equal([kind, 'TRANSACTION_ENDED']);
        expect(error.message).to.include('runtime.outside');
      }
      expect([await t.names(), await t.knex.schema.hasTable('late')]).to.deep.equal([[], false]);
      for (const table of ['actions', 'events', 'jobs', 'processes'])
        expect(await t.count(`rdux_${table}`), table).to.equal(0);
      await insert(runtime.db, 'the connection still writes');
    });
  }

  it('lets all of them through after a commit', async () => {
    const runtime = t.runtime();
    for (const [kind, write] of Object.entries(WRITES)) {
      await t.knex('items').delete();
      expect(await ending(after(runtime, ok, (ctx) => write(runtime, ctx))), kind).to.equal('done');
    }
    expect(await t.count('rdux_events', { action_id: null })).to.equal(2);
  });

  it('leaves nothing of the other branch of a Promise.all that threw', async () => {
    const runtime = t.runtime();
    const branches = [];
    const order = action('order', (_payload, ctx) => {
      const writes = [
        () => insert(runtime.db),
        () => ctx.perform(addItem, { name: 'child' }),
        () => ctx.emit(shipped),
      ];
      // Before the rollback, during it and after it.
      for (const reads of [0, 1, 2, 3, 6]) {
        for (const write of writes) {
          branches.push(
            (async () => {
              for (let n = 0; n < reads; n++) await runtime.db('items').first();
              await write();
            })(),
          );
        }
      }
      return Promise.all([
        runtime
          .db('items')
          .first()
          .then(() => boom()),
        ...branches,
      ]);
    });
    await thrownBy(runtime.perform(order));
    expect(await Promise.all(branches.map(ending))).to.include('TRANSACTION_ENDED');
    expect([await t.names(), await t.count('rdux_events')]).to.deep.equal([[], 0]);
  });

  it('refuses ctx.perform after a throw, where runtime.perform is a new action', async () => {
    const runtime = t.runtime();
    await refused(
      after(runtime, boom, (ctx) => ctx.perform(addItem, { name: 'a' })),
      'TRANSACTION_ENDED',
    );
    await refused(
      after(
        runtime,
        () => 'no result',
        (ctx) => ctx.perform(addItem, { name: 'a' }),
      ),
      'TRANSACTION_ENDED',
    );
    const { action: record } = await after(runtime, boom, () =>
      runtime.perform(addItem, { name: 'b' }),
    );
    expect([record.parentId, await t.names()]).to.deep.equal([null, ['b']]);
  });

  it('still reads after a rollback', async () => {
    const runtime = t.runtime();
    await insert(t.knex, 'there');
    await createAccounts(t.knex).then(() => runtime.emit(counted, { id: 1 }));
    const names = defineQuery({
      name: 'names',
      call: async (_p, { db }) => ok(await db('items').pluck('name')),
    });
    const seen = await after(runtime, boom, async (ctx) => [
      await runtime.db('items').pluck('name'),
      await runtime.db.with('all', runtime.db('items')).from('all').pluck('name'),
      await runtime.db.transaction((trx) => trx('items').pluck('name')),
      (await runtime.db('items').stream().toArray()).map(({ name }) => name),
      (await ctx.perform(names)).val,
      await runtime.entity(accounts).matchesEvents(1),
      (await runtime.actions.find()).items.map(({ status }) => status),
    ]);
    expect(seen).to.deep.equal([
      ['there'],
      ['there'],
      ['there'],
      ['there'],
      ['there'],
      true,
      ['failed'],
    ]);
  });

  it('lets the afterSave of a failure write', async () => {
    const runtime = t.runtime();
    await runtime.perform(
      action('declines', () => fail(1, { save: true, afterSave: () => insert(runtime.db) })),
    );
    expect([await t.names(), t.logs]).to.deep.equal([['late'], []]);
  });

  it('makes a write that comes during the commit wait for its outcome', async () => {
    if (!t.postgres) await t.knex.raw('pragma foreign_keys = on');
    await t.knex.raw(
      'create table parts (item integer references items (id) deferrable initially deferred)',
    );
    const runtime = t.runtime();
    for (const [item, expected] of [
      [99, 'TRANSACTION_ENDED'],
      [null, 'done'],
    ]) {
      let late;
      const committing = gate();
      const listen = ({ sql }) => sql === 'commit' && committing.open();
      const adds = action(`adds ${item}`, async (_payload, { db }) => {
        t.knex.on('query', listen);
        late = ending(committing.then(() => insert(runtime.db, `after ${item}`)));
        return ok(await db('parts').insert({ item }));
      });
      await ending(runtime.perform(adds));
      expect(await late).to.equal(expected);
    }
    expect(await t.names()).to.deep.equal(['after null']);
  });

  it("gives a child's late write to its parent, or refuses it if the child failed", async () => {
    const runtime = t.runtime();
    const parent = action('parent', async (finish, { perform, db }) => {
      const endings = [];
      for (const [name, end] of [
        ['kept', ok],
        ['undone', boom],
      ]) {
        const ended = gate();
        const child = action(`${name} ${finish}`, () => {
          for (const handle of [runtime.db, db])
            endings.push(
              ending(
                ended
                  .then(() => handle.raw('with one as (select abs(1) as n) select * from one'))
                  .then(() => insert(handle, `${name} ${endings.length} ${Math.random()}`)),
              ),
            );
          return end();
        });
        await ending(perform(child));
        ended.open();
      }
      return { ok, fail }[finish](await Promise.all(endings));
    });
    const expected = ['done', 'done', 'TRANSACTION_ENDED', 'TRANSACTION_ENDED'];
    expect([(await runtime.perform(parent, 'fail')).val, await t.names()]).to.deep.equal([
      expected,
      [],
    ]);
    expect([(await runtime.perform(parent, 'ok')).val, await t.count('items')]).to.deep.equal([
      expected,
      2,
    ]);
  });

  it("refuses the other branch of one of the app's transactions that threw", async () => {
    const runtime = t.runtime();
    const halfFails = async (db) => {
      const ended = gate();
      let late;
      await thrownBy(
        db.transaction(() => Promise.all([(late = ended.then(() => insert(db))), boom()])),
      );
      ended.open();
      return ending(late);
    };
    expect(await halfFails(runtime.db)).to.equal('TRANSACTION_ENDED');
    const { val } = await runtime.perform(
      action('catches', async (_p, { db }) => ok(await halfFails(db))),
    );
    expect([val, await t.names()]).to.deep.equal(['TRANSACTION_ENDED', []]);
  });

  it("refuses the late write of one of the app's transactions whose commit failed", async () => {
    if (!t.postgres) await t.knex.raw('pragma foreign_keys = on');
    await t.knex.raw(
      'create table parts (item integer references items (id) deferrable initially deferred)',
    );
    const [runtime, ended] = [t.runtime(), gate()];
    let late;
    await thrownBy(
      runtime.db.transaction(
        (trx) => (
          (late = ending(ended.then(() => insert(runtime.db)))),
          trx('parts').insert({ item: 9 })
        ),
      ),
    );
    ended.open();
    expect([await late, await t.count('parts')]).to.deep.equal(['TRANSACTION_ENDED', 0]);
  });

  it("leaves no connection that late reads opened with their action's context", async () => {
    const knex = t.connect(t.postgres ? { pool: { min: 0, max: 4 } } : {});
    const runtime = t.runtime({ knex });
    await after(runtime, boom, () => Promise.all([1, 2, 3, 4].map(() => runtime.db('items'))));
    const writesAtEnd = (name) =>
      new Promise((resolve) =>
        knex('items')
          .stream()
          .resume()
          .on('end', () => resolve(ending(insert(runtime.db, name)))),
      );
    expect(await Promise.all([...'abcd'].map(writesAtEnd))).to.deep.equal([
      'done',
      'done',
      'done',
      'done',
    ]);
  });

  it('lets a callback that rolled back by hand go on outside its transaction', async () => {
    const runtime = t.runtime();
    const givesUp = (name) => async (trx) => {
      await insert(trx, 'undone');
      await trx.rollback();
      return (last = Promise.resolve(insert(runtime.db, name)));
    };
    let last;
    await runtime.db.transaction(givesUp('alone'));
    await eventually(() => last);
    await runtime.perform(
      action('a', (_p, { db }) =>
        db
          .transaction(givesUp('within'))
          .then(() => sleep(20))
          .then(() => ok()),
      ),
    );
    expect(await t.names()).to.deep.equal(['alone', 'within']);
  });

  it('refuses the late write of a sync reactor whose event was undone', async () => {
    const ended = gate();
    let late;
    const call = () => ((late = ending(ended.then(() => insert(runtime.db)))), boom());
    const runtime = t.runtime({
      register: [defineReactor({ name: 'r', on: [shipped], sync: true, call })],
    });
    await thrownBy(runtime.emit(shipped));
    ended.open();
    expect([await late, await t.names()]).to.deep.equal(['TRANSACTION_ENDED', []]);
  });

  it("refuses raw SQL that would end the action's transaction", async () => {
    for (const text of ['COMMIT', ' -- done\n end;', 'rollback', 'begin', `select 1; commit`]) {
      const ends = action(text, async (_payload, { db }) =>
        ok([await insert(db), await db.raw(text)]),
      );
      await refused(t.runtime().perform(ends), 'INVALID_ARGUMENT', /savepoint/);
    }
    const quotes = action('quotes', async (_payload, { db }) => {
      await db.raw('savepoint mine');
      await db.raw('rollback to savepoint mine');
      return ok(await db.raw(`insert into items (name) values ('a; commit')`));
    });
    await t.runtime().perform(quotes);
    expect(await t.names()).to.deep.equal(['a; commit']);
  });

  describe('runtime.outside', () => {
    it('writes apart from an action that fails, during it and after it', async () => {
      const runtime = t.runtime();
      const started = [];
      await after(
        runtime,
        () => {
          started.push(
            runtime
              .outside(() => insert(runtime.db, 'during'))
              .finally(() => undefined)
              .then(() => undefined),
            runtime.outside(() => runtime.perform(addItem, { name: 'action' })),
          );
          return sleep(2300).then(() => boom());
        },
        () => runtime.outside(() => insert(runtime.db, 'after')),
      );
      const [, { action: record }] = await Promise.all(started);
      expect(await t.names()).to.have.members(['during', 'action', 'after']);
      expect([record.parentId, t.logs]).to.deep.equal([null, []]);
      await refused(() => runtime.outside('no function'), 'INVALID_ARGUMENT');
    });

    it('can be awaited where a connection is free, and says so where none can be', async () => {
      const runtime = t.runtime({ knex: t.connect({ pool: { min: 0, max: 1 } }) });
      const awaits = (on, task) =>
        on.perform(action(`a${Math.random()}`, async () => fail(await on.outside(task))));
      for (const task of [() => insert(runtime.db), () => runtime.perform(addItem, { name: 'a' })])
        await refused(awaits(runtime, task), 'OUTSIDE_TRANSACTION', /runtime\.outside/);
      if (!t.postgres) return;
      const roomy = t.runtime();
      await awaits(roomy, () => insert(t.knex, 'stands'));
      expect([await t.names(), t.logs]).to.deep.equal([['stands'], []]);
    });
  });
});
