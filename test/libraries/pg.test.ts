import { expect } from 'chai';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { fail, ok } from 'rdux';
import { pgPool } from 'rdux/pg';
import {
  action,
  addItem,
  boom,
  ending,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const add = (on, name) => on.query('insert into items (name) values ($1)', [name]);

onEachDatabase('pgPool', (t) => {
  it('is a pg.Pool on PostgreSQL, and refused on SQLite', async () => {
    if (t.postgres) expect(pgPool(t.runtime())).to.be.instanceOf(pg.Pool);
    else await refused(() => pgPool(t.runtime()), 'UNSUPPORTED_CLIENT', /SQLite/);
    await refused(() => pgPool(t.knex), 'INVALID_CONFIG', /runtime/);
  });
});

onPostgres('rdux/pg', (t) => {
  let runtime, pool;
  beforeEach(() => {
    runtime = t.runtime({ knex: t.connect({ pool: { min: 0, max: 1 } }) });
    pool = pgPool(runtime);
  });
  const perform = (call, more) => runtime.perform(action(`a${Math.random()}`, call, more));
  const withClient = async (task) => {
    const client = await pool.connect();
    return task(client).finally(() => client.release());
  };

  it('takes callbacks and query objects, and calls back in the action', async () => {
    const { val } = await perform(
      () =>
        new Promise((resolve) => {
          pool.query(
            { text: 'select $1::int', values: [7], rowMode: 'array', name: 'seven' },
            (_error, { rows }) => {
              pool.connect((_error, client, done) => {
                client.query('insert into items (name) values ($1)', ['a'], () => {
                  done();
                  pool.query('select * from nowhere', (error) =>
                    resolve(fail([rows, error.code, client.escapeIdentifier('a')])),
                  );
                });
              });
            },
          );
        }),
    );
    expect([val, await t.names()]).to.deep.equal([[[[7]], '42P01', '"a"'], []]);
  });

  it('makes a savepoint of every spelling, also among several statements', async () => {
    const insert = (name) => `insert into items (name) values ('${name}')`;
    const works = (finish) => async () => {
      const answers = await pool.query(
        `BEGIN; ${insert('a; commit')}; COMMIT; begin work; ${insert('undone')}; abort`,
      );
      await withClient(async (client) => {
        for (const text of [
          '/* go */ START TRANSACTION READ WRITE',
          insert('b'),
          'savepoint s',
          insert('undone'),
          'ROLLBACK TO s',
          'commit and chain',
          insert('undone'),
          'Rollback;',
          'commit',
          `do $x$ begin ${insert('c')}; end $x$`,
          '',
          'begin',
          'END',
        ])
          await client.query(text);
      });
      return finish(answers.map(({ command }) => command).join(' '));
    };
    expect([(await perform(works(fail))).val, await t.names()]).to.deep.equal([
      'BEGIN INSERT COMMIT BEGIN INSERT ROLLBACK',
      [],
    ]);
    await perform(works(ok));
    expect([await t.names(), t.logs]).to.deep.equal([['a; commit', 'b', 'c'], []]);
  });

  it("serves Kysely's and Drizzle's savepoints, and warns of their isolation levels", async () => {
    const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
    await perform(async () => {
      const trx = await kysely.startTransaction().setIsolationLevel('serializable').execute();
      await sql`insert into items (name) values ('kysely')`.execute(trx);
      const inner = await trx.savepoint('s').execute();
      await sql`insert into items (name) values ('undone')`.execute(inner);
      await inner.rollbackToSavepoint('s').execute();
      await trx.commit().execute();
      await drizzle({ client: pool }).transaction(
        async (tx) => {
          await tx.execute(`insert into items (name) values ('drizzle')`);
          await thrownBy(
            tx.transaction((nested) =>
              nested.execute(`insert into items (name) values ('drizzle')`),
            ),
          );
        },
        { isolationLevel: 'repeatable read' },
      );
      return ok();
    });
    expect(await t.names()).to.deep.equal(['kysely', 'drizzle']);
    expect(t.logs.map((line) => /\('(.*)'\).*`isolation`/.exec(line)[1])).to.deep.equal([
      'serializable',
      'repeatable read',
    ]);
    await kysely.destroy();
    expect((await thrownBy(pool.query('select 1'))).message).to.match(/after calling end/);
    expect((await runtime.perform(addItem, { name: 'the runtime goes on' })).ok).to.equal(true);
  });

  it("repeats an action after a conflict inside Drizzle's own error", async () => {
    let calls = 0;
    await perform(
      async () =>
        ok(
          ++calls === 1 &&
            (await drizzle(pool).execute(
              `do $$ begin raise exception using errcode = '40001'; end $$`,
            )),
        ),
      { conflictRetries: 1 },
    );
    expect(calls).to.equal(2);
  });

  it('saves nothing where a transaction was not ended, or its commit could not keep it', async () => {
    const begins = (client) => client.query('begin').then(() => add(client, 'half'));
    for (const [call, message] of [
      [() => withClient(begins), /neither committed/],
      [() => pool.connect().then(begins), /neither committed/],
      [
        () =>
          withClient((client) =>
            begins(client)
              .then(() => thrownBy(add(client, 'half')))
              .then(() => client.query('commit')),
          ),
        /nothing was saved/,
      ],
    ])
      await refused(
        perform(() =>
          add(pool, 'own')
            .then(call)
            .then(() => ok()),
        ),
        'TRANSACTION_ABORTED',
        message,
      );
    expect(await t.names()).to.deep.equal([]);
  });

  it('lets in a write that a silent transaction may be waiting for, and never loses it quietly', async () => {
    const works = (end) => () =>
      withClient(async (client) => {
        await client.query('begin');
        await sleep(10);
        await add(pool, end);
        return client.query(end).then(() => ok());
      });
    await perform(works('commit'));
    await refused(perform(works('rollback')), 'TRANSACTION_ABORTED', /not through it/);
    expect(await t.names()).to.deep.equal(['commit']);
  });

  it('takes no write that has waited for an insider of the next transaction', async () => {
    const transaction = (task, end) =>
      withClient((client) =>
        client
          .query('begin')
          .then(() => task(client))
          .then(() => client.query(end)),
      );
    const outcome = await ending(
      perform(() =>
        Promise.all([
          transaction(() => sleep(1400), 'commit'),
          sleep(10).then(() =>
            transaction((client) => add(client, 'undone').then(() => sleep(30)), 'rollback'),
          ),
          sleep(20).then(() => add(pool, 'beside')),
        ]).then(() => ok()),
      ),
    );
    expect([outcome, await t.names()]).to.deep.equal(['done', ['beside']]);
  });

  it('takes no one for an insider who was woken by a cached read', async () => {
    let cached;
    const settings = () => (cached ??= pool.query('select 1'));
    const asked = gate();
    const works = () =>
      Promise.all([
        withClient((client) =>
          client
            .query('begin')
            .then(() => (asked.open(), settings()))
            .then(() => sleep(60))
            .then(() => client.query('rollback')),
        ),
        asked.then(settings).then(() => add(pool, 'beside')),
      ]);
    await perform(() => works().then(() => ok()));
    expect(await t.names()).to.deep.equal(['beside']);
  });

  it('moves a client that is kept to the action that uses it, unless it has a transaction open', async () => {
    const roomy = t.runtime();
    const [taken, release] = [gate(), gate()];
    const holding = roomy.perform(
      action('holds', () =>
        pgPool(roomy)
          .connect()
          .then(taken.open)
          .then(() => release)
          .then(() => fail()),
      ),
    );
    const client = await taken;
    const run = (name, call) => roomy.perform(action(name, () => call().then(() => ok())));
    const [begun, end] = [gate(), gate()];
    const using = run('uses', () =>
      add(client, 'kept')
        .then(() => client.query('begin'))
        .then(begun.open)
        .then(() => end)
        .then(() => client.query('commit')),
    );
    await begun;
    await refused(
      run('intrudes', () => add(client, 'refused')),
      'OUTSIDE_TRANSACTION',
      /another action/,
    );
    end.open();
    await using
      .then(release.open)
      .then(() => holding)
      .finally(() => client.release());
    expect(await t.names()).to.deep.equal(['kept']);
  });

  it('keeps `read only` where it comes with an isolation level', async () => {
    const text = `begin; set transaction isolation level serializable, read only; insert into items (value) values (1); commit`;
    expect(await ending(perform(() => pool.query(text)))).to.equal('25006');
  });

  it('refuses to begin a transaction through `pool.query`', async () => {
    await refused(pool.query('BEGIN'), 'INVALID_ARGUMENT', /pool\.connect/);
    await refused(
      perform(() => pool.query('BEGIN')),
      'INVALID_ARGUMENT',
      /pool\.connect/,
    );
  });

  it('keeps what a `connect` listener set up through a rollback, and a read-only transaction read-only', async () => {
    pool.on('connect', (client) => client.query(`set application_name = 'set up'`));
    const { val } = await perform(() =>
      withClient((client) =>
        client
          .query('begin read only')
          .then(() => ending(add(client, 'a')))
          .finally(() => client.query('rollback')),
      ).then(fail),
    );
    expect([val, (await pool.query('show application_name')).rows]).to.deep.equal([
      '25006',
      [{ application_name: 'set up' }],
    ]);
  });

  it("runs a cursor's callbacks in the action, and ends an action that leaves one unread", async () => {
    const open = (client) => client.query(new Cursor('select 1'));
    await perform(() =>
      withClient(
        (client) =>
          new Promise((resolve) => open(client).read(5, () => resolve(add(pool, 'undone')))),
      ).then(() => fail()),
    );
    const error = await thrownBy(
      perform(() =>
        pool
          .connect()
          .then(open)
          .then(() => sleep(20))
          .then(() => boom()),
      ),
    );
    await runtime.perform(addItem, { name: 'next' });
    expect([error.message, await t.names()]).to.deep.equal(['boom', ['next']]);
  });

  it('hands rdux no connection that the app left in a transaction', async () => {
    await withClient((client) => client.query('begin').then(() => add(client, 'never committed')));
    await thrownBy(pool.query('begin; select 1 / 0; commit'));
    await runtime.perform(addItem, { name: 'a' });
    expect([await t.names(), await t.statuses()]).to.deep.equal([['a'], ['item.add ok']]);
  });

  it('warns of a client from outside that is used inside an action', async () => {
    const roomy = t.runtime();
    const client = await pgPool(roomy).connect();
    await roomy
      .perform(action('a', () => add(client, 'stands').then(() => fail())))
      .finally(() => client.release());
    expect(t.logs.join()).to.match(/^warn: .*taken outside an action/);
    expect(() => client.release()).to.throw(/already been released/);
  });

  it('reads a cursor in the action, and refuses to wait behind one for ever', async () => {
    await t.knex('items').insert(times(5, (value) => ({ value })));
    const db = new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });
    const reads = (each) => async () => {
      await add(pool, `own ${each.length}`);
      let count = 0;
      for await (const row of db.selectFrom('items').selectAll().stream(2))
        await each(row, count++);
      return ok(count);
    };
    expect((await perform(reads(() => undefined))).val).to.equal(6);
    await thrownBy(perform(reads((_row) => boom())));
    await refused(
      perform(reads((_row, n) => add(pool, `copy ${n}`))),
      'INVALID_ARGUMENT',
      /cursor is open/,
    );
    expect(await t.count('items')).to.equal(6);
  });
});
