import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { defineProcess, defineReactor, fail, ok } from 'rdux';
import { counted, createAccounts } from '../entities/shared';
import { action, addItem, boom, refused, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';

onPostgres('roles and search paths', (t) => {
  let role;
  beforeEach(async () => {
    role = `rdux_test_${randomUUID().slice(0, 8)}`;
    await createAccounts(t.knex);
    await t.knex.raw(`create role ${role}; create schema tenant;
      create table tenant.items (like items including all);
      create table tenant.accounts (like accounts including all);
      grant usage on schema public, tenant to ${role};
      grant all on all tables in schema tenant to ${role};
      grant all on items_id_seq, accounts_id_seq to ${role};
      create function enter_tenant() returns void language sql as
        $$ select set_config('search_path', 'tenant', true), set_config('role', '${role}', true) $$`);
    t.onClose(() =>
      t.knex.raw(`drop schema tenant cascade; drop owned by ${role}; drop role ${role}`),
    );
  });

  const WAYS = {
    '`set local`': (db) =>
      db.raw('set local search_path = tenant').then(() => db.raw(`set local role ${role}`)),
    'a function': (db) => db.select(db.raw('enter_tenant()')),
  };
  const whoIn = async (db) =>
    (await db.raw(`select current_user as who, current_setting('search_path') as path`)).rows[0];
  const inTenant = () => t.knex('tenant.items').orderBy('id').pluck('name');

  for (const [how, enter] of Object.entries(WAYS)) {
    it(`records all that a performer does after it changes both by ${how}`, async () => {
      const seen = [];
      const reactor = defineReactor({ name: 'r', on: [counted], call() {} });
      const runtime = t.runtime({ register: [reactor] });
      const works = action('works', async (_payload, { db, perform, emit, track }) => {
        await enter(db);
        await db('items').insert({ name: 'own' });
        await perform(addItem, { name: 'child' }, { idempotencyKey: 'k' });
        await thrownBy(perform(action('throws', () => boom())));
        await emit(counted, { id: 1 });
        await emit(counted, { id: 1 });
        await runtime.enqueue(addItem, { name: 'job' });
        track('item', { after: { id: 1 } });
        seen.push(await whoIn(db), (await runtime.actions.find()).items.length, await whoIn(db));
        return ok();
      });
      const { process } = await runtime.start(defineProcess({ name: 'flow', steps: [works] }), 1, {
        meta: { stream: 's' },
      });
      const app = { who: role, path: 'tenant' };
      expect([process.status, seen]).to.deep.equal(['ok', [app, 4, app]]);
      expect([
        await inTenant(),
        await t.names(),
        await t.knex('tenant.accounts').pluck('count'),
        await t.count('accounts'),
        await t.count('rdux_jobs'),
      ]).to.deep.equal([['own', 'child'], [], [2], 0, 3]);
      expect(await t.statuses()).to.deep.equal([
        'works ok',
        'item.add ok',
        'throws failed',
        'item.add pending',
      ]);
    });

    it(`joins a \`trx\` that has changed both by ${how}, on a pool of one`, async () => {
      const knex = t.connect({ pool: { min: 0, max: 1 } });
      const after = await knex.transaction(async (trx) => {
        await enter(trx);
        await t.runtime({ knex }).perform(addItem, { name: 'a' }, { trx, meta: { stream: 's' } });
        return whoIn(trx);
      });
      expect([after.who, await inTenant(), await t.statuses()]).to.deep.equal([
        role,
        ['a'],
        ['item.add ok'],
      ]);
    });
  }

  it("leaves a performer's plain `set` to no one after it", async () => {
    const runtime = t.runtime({ knex: t.connect({ pool: { min: 1, max: 1 } }) });
    await runtime.perform(
      action('sets', (_p, { db }) =>
        db.raw(`set search_path = tenant; set role ${role}`).then(() => ok()),
      ),
    );
    await runtime.perform(addItem, { name: 'home' });
    expect(await t.names()).to.deep.equal(['home']);
  });

  it("runs the commit's own checks with the performer's settings, and forgets those that rolled back", async () => {
    await t.knex
      .raw(`create function tell() returns trigger language plpgsql as $$ begin raise exception 'as %', current_user; end $$;
      create constraint trigger tell after insert on tenant.items initially deferred for each row execute function tell()`);
    const runtime = t.runtime();
    const commits = action('commits', (_p, { db }) =>
      WAYS['a function'](db)
        .then(() => db('items').insert({ name: 'a' }))
        .then(ok),
    );
    expect((await thrownBy(runtime.perform(commits))).message).to.equal(`as ${role}`);

    const enters = action('enters', (_p, { db, perform }) =>
      WAYS['a function'](db)
        .then(() => perform(action('inner', () => ok())))
        .then(() => fail()),
    );
    const parent = action('parent', (_p, { perform, db }) =>
      perform(enters)
        .then(() => perform(action('next', () => ok())))
        .then(() => db('items').insert({ name: 'home' }))
        .then(ok),
    );
    await runtime.perform(parent);
    expect(await t.names()).to.deep.equal(['home']);
  });

  if (throughPgBouncer) return;
  it('names the grant that a role lacks, before any performer runs', async () => {
    const runtime = t.runtime({ knex: t.connect({ connection: t.urlWith({ role }) }) });
    let calls = 0;
    const counts = action('counts', () => ok(calls++), { transaction: false });
    await refused(runtime.perform(counts), 'GRANT_MISSING', /permission denied for table rdux_/);
    await t.knex.raw(
      `grant select, insert, update, delete on all tables in schema public to ${role}`,
    );
    await refused(
      runtime.perform(counts),
      'GRANT_MISSING',
      /grant usage on sequence rdux_commit_order/,
    );
    await t.knex.raw(`grant usage on sequence rdux_commit_order to ${role}`);
    expect([
      (await runtime.perform(counts)).val,
      (await runtime.emit(counted, { id: 1 })).entity.count,
    ]).to.deep.equal([0, 1]);
  });
});

onEachDatabase('a database that takes no writes', (t) => {
  if (t.postgres && throughPgBouncer) return;
  it('is unavailable, with or without the first commit, and can still be read', async () => {
    const afterCreate = (connection, done) => (
      connection.exec('pragma query_only = on'),
      done(null, connection)
    );
    const knex = t.connect(
      t.postgres
        ? { connection: t.urlWith({ default_transaction_read_only: 'on' }) }
        : { pool: { afterCreate } },
    );
    const runtime = t.runtime({ knex });
    for (const performer of [
      addItem,
      { ...addItem, name: 'quick', writeAhead: false },
      action('idle', () => ok(), { writeAhead: false }),
    ])
      await refused(runtime.perform(performer, { name: 'a' }), 'DATABASE_UNAVAILABLE', /read-only/);
    expect((await runtime.actions.find()).items).to.deep.equal([]);
  });
});

onPostgres('what a statement turns out to do', (t) => {
  it('keeps the record of an action with no transaction only if its `select` wrote', async () => {
    await t.knex.raw(
      `create function add_item() returns int language sql as $$ insert into items (value) values (1) returning id $$`,
    );
    const runtime = t.runtime();
    for (const [name, text] of Object.entries({
      reads: 'select md5(name), count(*) from items group by 1',
      writes: 'select add_item()',
    }))
      await runtime.perform(
        action(name, (_p, { db }) => db.raw(text).then(() => fail()), { transaction: false }),
      );
    expect([await t.count('items'), await t.statuses()]).to.deep.equal([1, ['writes failed']]);

    let late;
    await runtime.perform(
      action('declines', () =>
        fail(
          void (late = new Promise((go) => setTimeout(go, 100)).then(() =>
            runtime.db.raw('select add_item()'),
          )),
        ),
      ),
    );
    await refused(late, 'TRANSACTION_ENDED');
  });

  it("leaves a transaction on a connection of the app's choosing to the app", async () => {
    const runtime = t.runtime();
    const connection = await t.knex.client.acquireConnection();
    await t.knex.raw('begin; insert into items (value) values (1)').connection(connection);
    await runtime.perform(
      action(
        'a',
        (_p, { db }) =>
          db
            .raw('select abs(1)')
            .connection(connection)
            .then(() => ok()),
        { transaction: false },
      ),
    );
    await t.knex
      .raw('rollback')
      .connection(connection)
      .finally(() => t.knex.client.releaseConnection(connection));
    expect(await t.count('items')).to.equal(0);
  });

  it('gives a statement with 70,000 values its own error, which is no lost connection', async () => {
    const runtime = t.runtime();
    const many = times(70_000, String);
    expect(await thrownBy(runtime.actions.find({ name: many }))).to.include({ code: '08P01' });

    const down = (_payload, { db }) => db('items').whereIn('name', many);
    const steps = [
      action('first', () => ok(1, { downPayload: {} }), { down }),
      action('second', () => fail()),
    ];
    const { process } = await runtime.start(
      defineProcess({ name: 'flow', compensate: true, steps }),
    );
    expect([process.status, process.error.code]).to.deep.equal(['stuck', 'COMPENSATION_FAILED']);
  });
});
