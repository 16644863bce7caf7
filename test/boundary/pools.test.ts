import { expect } from 'chai';
import createKnex, { KnexPool } from 'knex';
import pg from 'pg';
import { ok } from 'rdux';
import { z } from 'zod';
import {
  action,
  addItem,
  ending,
  eventually,
  faultyLine,
  gate,
  refused,
  sleep,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

onPostgres('heartbeats on a full pool', (t) => {
  const leaseMs = 500;
  const url = () => t.config.connection;
  const POOLS = {
    'a pg.Pool': () => {
      const connectionPool = new pg.Pool({ connectionString: url(), max: 2 });
      t.onClose(() => connectionPool.end());
      return t.connect({ connection: undefined, pool: undefined, connectionPool });
    },
    "another instance's tarn pool": () => {
      const { pool: connectionPool } = t.connect({ pool: { min: 0, max: 2 } }).client;
      return t.connect({ connection: undefined, pool: undefined, connectionPool });
    },
    'a tarn pool made by hand': () => {
      const create = async () => {
        const client = new pg.Client(url());
        return (await client.connect(), client);
      };
      const connectionPool = new KnexPool({
        create,
        destroy: (client) => client.end(),
        min: 0,
        max: 2,
      });
      t.onClose(() => connectionPool.destroy());
      return t.connect({ connection: undefined, pool: undefined, connectionPool });
    },
  };

  async function expectLeasesKept(knex, onceFull = () => undefined) {
    const [runtime, watcher] = [t.runtime({ knex, leaseMs }), t.runtime({ leaseMs })];
    let running = 0;
    const slow = action(
      'slow',
      () => (++running === 2 && onceFull(), sleep(3 * leaseMs).then(() => ok())),
    );
    let endings;
    void Promise.all(times(2, () => ending(runtime.perform(slow)))).then((all) => (endings = all));
    while (!endings) await sleep(30).then(watcher.recover);
    expect([endings, t.logs]).to.deep.equal([['done', 'done'], []]);
  }

  for (const [name, connect] of Object.entries(POOLS))
    it(`keeps the lease with ${name}`, () => expectLeasesKept(connect()));

  it('keeps the lease with credentials that expire', async () => {
    // An address that takes no new connections stands for a password that has run out.
    const line = await faultyLine(t);
    const connection = async () => {
      const stale = !line.down;
      const { host, port, user, database } = line.knex.client.connectionSettings;
      return {
        ...(stale ? { host, port, user, database } : { connectionString: url() }),
        expirationChecker: () => stale && line.down,
      };
    };
    await expectLeasesKept(
      t.connect({ connection, pool: { min: 0, max: 2 } }),
      () => (line.down = true),
    );
  });

  it('outlives the loss of a connection that is out of a pg.Pool', async () => {
    const runtime = t.runtime({ knex: POOLS['a pg.Pool']() });
    const cut = action('cut', async (_payload, { db }) => {
      const { rows } = await db.raw('select pg_backend_pid() as pid');
      await t.runtime().outside(() => t.knex.raw('select pg_terminate_backend(?)', [rows[0].pid]));
      return sleep(100).then(() => ok());
    });
    await refused(runtime.perform(cut), 'DATABASE_UNAVAILABLE');
    expect((await runtime.perform(addItem, { name: 'next' })).ok).to.equal(true);
  });
});

onPostgres("the app's own Knex instance, without joinKnex", (t) => {
  it('names the cause instead of deadlocking the pool, and leaves the pool usable', async () => {
    const runtime = t.runtime();
    const everyoneIn = gate();
    let entered = 0;
    const strays = action('strays', async () => {
      if (++entered === 10) everyoneIn.open();
      return everyoneIn.then(() => t.knex('items')).then(ok);
    });
    const results = await Promise.allSettled(times(40, () => runtime.perform(strays)));
    const errors = results.flatMap(({ reason }) => reason ?? []);
    expect(errors.length).to.be.at.least(10);
    for (const { code, message } of errors)
      expect(`${code} ${message}`).to.match(/^OUTSIDE_TRANSACTION .*joinKnex/);
    expect((await runtime.perform(strays)).ok).to.equal(true);
  });

  it('lets a stray wait for an action that is only slow', async () => {
    const knex = t.connect({ pool: { min: 0, max: 2 } });
    const runtime = t.runtime({ knex });
    const reached = gate();
    const slow = runtime.perform(
      action('slow', () => (reached.open(), sleep(2300).then(() => ok()))),
    );
    await reached;
    expect((await runtime.perform(action('strays', () => knex('items').then(ok)))).ok).to.equal(
      true,
    );
    await slow;
  });
});

onEachDatabase('a pool of ten', (t) => {
  it('finishes them with `afterSave`, `transaction: false` and `trx` among them too', async () => {
    const knex = t.connect({ pool: { min: 0, max: 10 } });
    const runtime = t.runtime({ knex });
    await runtime.perform(addItem, { name: 'first' });
    const insert = (db) => db('items').insert({ value: 1 });
    const follows = action('follows', (_p, { db }) =>
      insert(db).then(() => ok(1, { afterSave: () => insert(runtime.db) })),
    );
    const loose = action(
      'loose',
      (_p, { db }) =>
        insert(db)
          .then(() => insert(db))
          .then(ok),
      { transaction: false },
    );
    await Promise.all([
      ...times(10, () => runtime.perform(follows)),
      ...times(10, () => runtime.perform(loose)),
      ...times(8, (n) =>
        knex.transaction((trx) => runtime.perform(addItem, { name: `n${n}` }, { trx })),
      ),
    ]);
    expect([await t.count('items'), t.logs]).to.deep.equal([49, []]);
  });

  it('leaves a transaction that the app began in raw SQL to the app', async () => {
    const { db } = t.runtime({ knex: t.connect({ pool: { min: 0, max: 10 } }) });
    for (const text of ['begin', `insert into items (name) values ('undone')`, 'rollback'])
      await db.raw(text);
    expect(await t.names()).to.deep.equal([]);
  });

  it('finishes 20 actions at once, with no wait for a lock on a thread that its holder needs', async () => {
    const knex = t.connect({ pool: { min: 0, max: 10 } });
    const runtime = t.runtime({ knex });
    const adds = action('adds', async (n, { db }) => {
      for (const letter of 'abcde') await db('items').insert({ name: letter + n });
      return ok();
    });
    await Promise.all(times(20, (n) => runtime.perform(adds, n)));
    expect(await t.count('items')).to.equal(100);
    if (t.postgres) return;
    // The app's own statements still wait for a lock as they did.
    const timeoutOn = (instance) =>
      instance.raw('pragma busy_timeout').then(([{ timeout }]) => timeout);
    const plain = createKnex(t.config);
    t.onClose(() => plain.destroy());
    expect(await timeoutOn(knex))
      .to.equal(await timeoutOn(plain))
      .and.be.above(0);
  });
});

onEachDatabase('close', (t) => {
  it('waits past the lease, with heartbeats, and says that it does', async () => {
    const leaseMs = 400;
    const [runtime, watcher] = [t.runtime({ leaseMs }), t.runtime({ leaseMs, knex: t.connect() })];
    const reached = gate();
    const slow = action('slow', () => (reached.open(), sleep(3 * leaseMs).then(() => ok())), {
      transaction: t.postgres,
    });
    const running = runtime.perform(slow);
    await reached;
    let closed = false;
    void runtime.close().then(() => (closed = true));
    await eventually(() => t.logs.length > 0);
    await refused(runtime.perform(addItem, { name: 'new' }), 'DATABASE_UNAVAILABLE', /closing/);
    while (!closed) await sleep(30).then(watcher.recover);
    expect([await t.statuses(), (await running).ok]).to.deep.equal([['slow ok'], true]);
    expect(t.logs.join()).to.match(/^warn: .*still waiting for 1 running/);
  });

  it('waits for every kind of call before it destroys its own pool', async () => {
    const input = z.any().refine(() => sleep(60).then(() => true));
    const later = (runtime, name) => sleep(60).then(() => runtime.db('items').insert({ name }));
    const CALLS = {
      validating: (runtime) => runtime.perform(action('a', () => ok(), { input })),
      storing: (runtime) => runtime.enqueue(action('b', () => ok(), { input })),
      afterSave: (runtime) =>
        runtime.perform(action('c', () => ok(1, { afterSave: () => later(runtime, 'afterSave') }))),
      query: (runtime) =>
        runtime.perform({
          query: {
            name: 'q',
            call: (_p, { db }) =>
              sleep(60)
                .then(() => db('items'))
                .then(ok),
          },
        }),
      outside: (runtime) => runtime.outside(() => later(runtime, 'outside')),
      prune: (runtime) => runtime.prune({ before: new Date(0) }),
      'two in a row': (runtime) =>
        runtime
          .perform(addItem, { name: 'one' })
          .then(() => runtime.perform(addItem, { name: 'two' })),
    };
    for (const [kind, call] of Object.entries(CALLS)) {
      const runtime = t.runtime({ knex: t.config });
      const [outcome] = await Promise.all([ending(call(runtime)), runtime.close()]);
      expect([kind, outcome, runtime.db.client.pool]).to.deep.equal([kind, 'done', undefined]);
    }
    expect([await t.names(), t.logs]).to.deep.equal([['afterSave', 'outside', 'one', 'two'], []]);
  });

  it('waits for an open transaction of runtime.db, and for what follows its commit', async () => {
    const [runtime, begun] = [t.runtime({ knex: t.config }), gate()];
    const follows = action('follows', () =>
      ok(1, { afterSave: () => runtime.db('items').insert({ name: 'a' }) }),
    );
    await Promise.all([
      runtime.db.transaction(() => (begun.open(), sleep(60).then(() => runtime.perform(follows)))),
      begun.then(runtime.close),
    ]);
    expect([await t.names(), t.logs]).to.deep.equal([['a'], []]);
  });

  it('does not wait for the call that it is made from', async () => {
    for (const call of [
      (close) => close().then(() => ok()),
      (close) => ok(1, { afterSave: close }),
    ]) {
      const runtime = t.runtime({ knex: t.config });
      expect((await runtime.perform(action('closes', () => call(runtime.close)))).ok).to.equal(
        true,
      );
      await eventually(() => runtime.db.client.pool === undefined);
    }
  });
});
