import { expect } from 'chai';
import { ok } from 'rdux';
import { captureTables, enableWrites, migration, uncaptureTables } from 'rdux/migrations';
import { action, boom, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { recorded, run, surveyOf, writing } from './recorded';

const USERS = 'create table users (id integer primary key, name text, iban text, password text)';
const failure = (call) =>
  Promise.resolve(call).then(
    () => 'none',
    ({ message }) => message,
  );

onEachDatabase('captureTables', (t) => {
  beforeEach(() => run(t.knex, USERS));

  it('refuses bad input with its cause, and changes nothing', async () => {
    await run(
      t.knex,
      'create table loose (a text)',
      'create table invites (token text primary key)',
      'create table "a.b" (id integer primary key)',
      'create view names as select name from users',
    );
    const cases = [
      [{ nope: {} }, /'nope': there is no such table/],
      [{ nope: false }, /no such table/],
      [{ '': {} }, /no such table/],
      [{ loose: {} }, /no primary key/],
      [{ 'a.b': {} }, /dot/],
      [{ names: {} }, /view/],
      [{ rdux_actions: {} }, /not one of the app's/],
      [{ invites: {} }, /'token'.*secret.*`keep`/],
      [{ users: true }, /give it options/],
      [{ users: { hidden: [] } }, /no option `hidden`/],
      [{ users: { hide: 'iban' } }, /`hide` must be an array/],
      [{ users: { strict: 'yes' } }, /`strict` must be/],
      [{ users: { keep: ['ibn'] } }, /no column 'ibn'/],
      [{ users: { hide: ['iban'], keep: ['iban'] } }, /both/],
      [{ users: { hide: ['id'] } }, /can't be hidden/],
      [{ users: { ignore: ['id'] } }, /can't be ignored/],
    ];
    for (const [tables, cause] of cases)
      await refused(captureTables(t.knex, { items: {}, ...tables }), 'INVALID_ARGUMENT', cause);
    await refused(captureTables(t.knex, ['users']), 'INVALID_ARGUMENT', /options by table/);
    await refused(uncaptureTables(t.knex, 'users'), 'INVALID_ARGUMENT', /array/);
    await refused(uncaptureTables(t.knex, ['nope']), 'INVALID_ARGUMENT', /no such table/);
    await t.knex('items').insert({ name: 'a' });
    expect([await recorded(t), await t.count('rdux_captures')]).to.deep.equal([[], 0]);
    await captureTables(t.knex, { invites: { keep: ['token'] }, loose: false, 'a.b': false });
  });

  it('replaces options, leaves out and ends, and notes since when a capture is unbroken', async () => {
    const entry = () => t.knex('rdux_captures').first('state', 'captured_at', 'ended_at');
    const rename = (name) => t.knex('users').update({ name });
    await t.knex('users').insert({ id: 1 });
    await captureTables(t.knex, { users: { hide: ['name'] } });
    const first = await entry();
    await rename('a');
    await t.knex.transaction((trx) => captureTables(trx, { users: {} }));
    await rename('b');
    expect(await entry()).to.deep.equal(first);
    expect(first.captured_at).not.to.equal(null);
    await captureTables(t.knex, { users: false });
    await rename('c');
    expect((await entry()).ended_at).not.to.equal(null);
    expect((await surveyOf(t.knex, 'users')).coverage).to.equal('left out');
    await captureTables(t.knex, { users: {} });
    expect((await entry()).ended_at).to.equal(null);
    await uncaptureTables(t.knex, ['users']);
    await rename('d');
    expect((await surveyOf(t.knex, 'users')).coverage).to.equal('uncovered');
    expect((await recorded(t)).map((change) => change[4])).to.deep.equal([
      { name: true },
      { name: 'b' },
    ]);
  });

  it('uncaptures a table that has been dropped', async () => {
    await captureTables(t.knex, { users: {} });
    await run(t.knex, 'drop table users');
    await uncaptureTables(t.knex, ['users']);
    expect(await t.knex('rdux_captures').pluck('state')).to.deep.equal(['ended']);
  });

  it("leaves the app's writes working when its migration is rolled back", async () => {
    await captureTables(t.knex, { users: { strict: true } });
    await t.runtime().perform(writing, { statements: [`insert into users (id) values (1)`] });
    await migration('changes').down(t.knex);
    await run(t.knex, 'insert into users (id) values (2)', `insert into items (name) values ('a')`);
    await refused(captureTables(t.knex, { users: {} }), 'TABLES_MISSING');
    await migration('changes').up(t.knex);
    await run(t.knex, 'delete from users');
    expect(await recorded(t)).to.deep.equal([]);
  });

  it('takes names as a Knex that maps them does', async () => {
    await run(t.knex, 'create table bank_accounts (id integer primary key, holder_name text)');
    const snake = (name) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    const knex = t.connect({ wrapIdentifier: (name, quote) => quote(snake(name)) });
    await captureTables(knex, { bankAccounts: { hide: ['holderName'] } });
    await knex('bankAccounts').insert({ id: 1, holderName: 'Ann' });
    expect(await recorded(t)).to.deep.equal([
      ['bank_accounts', 'insert', { id: '1' }, null, { id: '1', holder_name: true }],
    ]);
  });
});

onEachDatabase('capture triggers', (t) => {
  beforeEach(() => run(t.knex, USERS));

  it('record whole rows, and of an update what changed, to and from null', async () => {
    await captureTables(t.knex, { items: { ignore: ['value'] } });
    await run(
      t.knex,
      'insert into items values (1, null, 5)',
      `update items set name = '1e999999'`,
      'update items set name = name',
      'update items set value = 6',
      'update items set name = null, value = 7',
      `insert into items values (1, 'x', 0) on conflict (id) do update set name = ''`,
      'delete from items',
    );
    const key = { id: '1' };
    expect(await recorded(t)).to.deep.equal([
      ['items', 'insert', key, null, { id: '1', name: null, value: '5' }],
      ['items', 'update', key, { name: null }, { name: '1e999999' }],
      ['items', 'update', key, { name: '1e999999', value: '6' }, { name: null, value: '7' }],
      ['items', 'update', key, { name: null }, { name: '' }],
      ['items', 'delete', key, { id: '1', name: '', value: '7' }, null],
    ]);
  });

  it('store no secret, old or new, and mark what is kept', async () => {
    await run(t.knex, `insert into users values (1, 'Ann', 'DE89', 'hunter2')`);
    await captureTables(t.knex, { users: { hide: ['iban'], keep: ['name'] } });
    await run(
      t.knex,
      `update users set password = 'hunter3', iban = null`,
      `update users set id = 2, password = 'hunter4'`,
    );
    const before = { id: '1', name: ['Ann'], iban: null, password: true };
    const after = { ...before, id: '2', password: false };
    expect((await recorded(t)).map((change) => change.slice(1))).to.deep.equal([
      ['update', { id: '1' }, { iban: true, password: true }, { iban: null, password: true }],
      ['move_out', { id: '1' }, before, after],
      ['move_in', { id: '2' }, before, after],
    ]);
    expect(await t.dump()).not.to.match(/hunter|DE89/);
  });

  it('hide by name, but no flag, time or count, also among columns added later', async () => {
    const columns = {
      api_key: ['text', 'x', true],
      pin: ['integer', 1234, true],
      token_count: ['integer', 5, false],
      has_password: ['boolean', true, false],
      password_changed_at: ['timestamp', '2020-01-01 00:00:00', false],
      shipping: ['text', 'x', false],
    };
    await run(
      t.knex,
      'create table a (id integer primary key)',
      'create table b (id integer primary key)',
    );
    await captureTables(t.knex, { b: {} });
    for (const [name, [type]] of Object.entries(columns))
      await run(t.knex, ...['a', 'b'].map((table) => `alter table ${table} add ${name} ${type}`));
    await captureTables(t.knex, { a: {} });
    const values = Object.values(columns).map(([, value]) =>
      JSON.stringify(value).replaceAll('"', "'"),
    );
    const statements = ['a', 'b'].map((table) => `insert into ${table} values (1, ${values})`);
    await t.runtime().perform(writing, { statements });
    const hidden = Object.values(columns).map((column) => column[2]);
    expect(
      (await recorded(t)).map(({ 4: row }) =>
        Object.keys(columns).map((name) => row[name] === true),
      ),
    ).to.deep.equal([hidden, hidden]);
  });

  it('go on hiding a secret column under another name', async () => {
    await captureTables(t.knex, { users: { hide: ['iban'] } });
    await run(
      t.knex,
      'alter table users rename iban to account',
      'alter table users rename password to phrase',
      'alter table users add iban text',
    );
    const statements = [`insert into users values (1, 'Ann', 'DE89', 'hunter2', 'DE90')`];
    await t.runtime().perform(writing, { statements });
    expect((await recorded(t))[0][4]).to.include({
      id: '1',
      name: 'Ann',
      account: true,
      phrase: true,
      iban: true,
    });
    expect((await surveyOf(t.knex, 'users')).settings.hide).to.include.members([
      'account',
      'phrase',
    ]);
  });

  it('go on keeping a renamed column, and show the others that are renamed with it', async () => {
    await captureTables(t.knex, { users: { keep: ['iban'] } });
    await run(
      t.knex,
      'alter table users rename iban to account',
      'alter table users rename id to number',
      `insert into users values (1, 'Ann', 'DE89', null)`,
    );
    expect((await recorded(t))[0][4]).to.deep.include({ number: '1', account: ['DE89'] });
  });

  it('go on through the alterations that Knex makes', async () => {
    await captureTables(t.knex, { users: {} });
    const runtime = t.runtime();
    const write = (statement) => runtime.perform(writing, { statements: [statement] });
    await write(`insert into users (id, name) values (1, '5')`);
    await t.knex.schema.alterTable('users', (table) => table.integer('name').alter());
    await write('update users set name = 6');
    await t.knex.schema.alterTable('users', (table) => table.dropColumn('iban'));
    await write('update users set name = 6');
    await t.knex.schema.renameTable('users', 'people');
    await write('delete from people');
    expect((await recorded(t)).slice(1)).to.deep.equal([
      ['users', 'update', { id: '1' }, { name: '5' }, { name: '6' }],
      ['people', 'delete', { id: '1' }, { id: '1', name: '6', password: null }, null],
    ]);
  });

  it('take odd names and values as text', async () => {
    const table = `It's "$$ 100%`;
    const columns = ['Key %s', '__proto__', `a'b"c\\`, '$body$', 'name', 'größe'];
    const quote = (name) => `"${name.replaceAll('"', '""')}"`;
    const value = `'); -- "\\ \n é`;
    const types = columns.map((name) => `${quote(name)} text`);
    await run(t.knex, `create table ${quote(table)} (${types}, primary key ("Key %s"))`);
    await captureTables(t.knex, { [table]: {} });
    await t.knex.raw(
      `insert into ${quote(table)} values (?, ?, ?, ?, ?, ?)`,
      columns.map(() => value),
    );
    const [[name, , key, , row]] = await recorded(t);
    expect([name, key, Object.entries(row)]).to.deep.equal([
      table,
      { 'Key %s': value },
      columns.map((column) => [column, value]),
    ]);
    expect((await surveyOf(t.knex, table)).stale).to.equal(undefined);
  });

  it("record a cascade, and Knex's truncate", async () => {
    if (!t.postgres) await run(t.knex, 'pragma foreign_keys = on');
    await run(
      t.knex,
      'create table posts (id integer primary key, by integer references users on delete cascade)',
      'insert into users (id) values (1), (2)',
      'insert into posts values (1, 1), (2, 2)',
    );
    await captureTables(t.knex, { users: {}, posts: {} });
    await run(t.knex, 'delete from users where id = 1');
    await t.knex('posts').truncate();
    expect(
      (await recorded(t)).map(([table, type, { id }]) => `${type} ${table} ${id}`),
    ).to.have.members(['delete users 1', 'delete posts 1', 'delete posts 2']);
  });

  it("number a row's changes in their order when the app's trigger changes it again", async () => {
    await run(t.knex, `insert into items values (1, 'a', 0), (2, 'b', 0), (3, 'c', 0)`);
    await captureTables(t.knex, { items: {} });
    const bump = 'update items set value = value * 10;';
    await run(
      t.knex,
      ...(t.postgres
        ? [
            `create function bump() returns trigger language plpgsql as $$ begin ${bump} return null; end $$`,
            'create trigger a_bump after update of name on items for each row execute function bump()',
          ]
        : [`create trigger a_bump after update of name on items begin ${bump} end`]),
    );
    await t
      .runtime()
      .perform(writing, { statements: [`update items set name = name || '!', value = value + 1`] });
    const values = { 1: '0', 2: '0', 3: '0' };
    for (const [, , { id }, before, after] of await recorded(t)) {
      expect(before.value).to.equal(values[id]);
      values[id] = after.value;
    }
    expect(Object.values(values).map(Number)).to.deep.equal(
      await t.knex('items').orderBy('id').pluck('value'),
    );
  });

  it('name the innermost action, and none that has ended or was rolled back', async () => {
    await captureTables(t.knex, { items: {} });
    const add = (db, name) => db('items').insert({ name });
    const child = action('child', async (_, { db }) => ok(await add(db, 'child')));
    const failing = action('failing', (_, { db }) => add(db, 'failing').then(() => boom()));
    const parent = action('parent', async (_, { db, perform }) => {
      await perform(child);
      await add(db, 'parent 1');
      await perform(failing).catch(() => null);
      return ok(await add(db, 'parent 2'));
    });
    await t.runtime().perform(parent);
    await add(t.knex, 'outside');
    const names = new Map((await t.actions()).map(({ id, name }) => [id, name]));
    const authors = await t.knex('rdux_changes').orderBy('id').pluck('action_id');
    expect(authors.map((id) => id && names.get(id))).to.deep.equal([
      'child',
      'parent',
      'parent',
      null,
    ]);
  });

  it('refuse a write to a strict table outside an action and enableWrites', async () => {
    await captureTables(t.knex, { users: { strict: true } });
    await t.runtime().perform(writing, { statements: ['insert into users (id) values (1)'] });
    await enableWrites(t.knex, (db) => db('users').insert({ id: 2 }));
    const users = () => t.knex('users');
    for (const write of [
      users().insert({ id: 3 }),
      users().update({ name: 'x' }),
      users().delete(),
      users().truncate(),
    ])
      expect(await failure(write)).to.match(/users.*action.*enableWrites/);
    expect([await t.count('users', { name: null }), await t.count('rdux_changes')]).to.deep.equal([
      2, 2,
    ]);
  });
});
