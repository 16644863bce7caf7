import { expect } from 'chai';
import Database from 'better-sqlite3';
import { defineAction, ok } from 'rdux';
import { captureTables, enableWrites, uncaptureTables } from 'rdux/migrations';
import { sqliteTriggers } from '../../src/capture/sqlite';
import { targets } from '../support/databases';
import { onEachDatabase } from '../support/suite';

const among = targets.filter(({ postgres }) => !postgres);

function tools(db) {
  let actions = 0;
  const run = async (...statements) => {
    for (const statement of statements) await db.knex.raw(statement);
  };
  /** A program that knows nothing of rdux. */
  const outsider = (file = db.config.connection.filename) => {
    const connection = new Database(file);
    db.onClose(() => void connection.close());
    return connection;
  };
  const plain = (json) =>
    JSON.parse(json, (_, value) =>
      typeof value === 'string' ? sqliteTriggers.toCodecText(value) : value,
    );
  const changes = async () =>
    (await db.knex('rdux_changes').orderBy('id')).map((row) => ({
      table: row.table_name,
      type: row.type,
      key: Object.values(plain(row.row_key)).join(),
      before: plain(row.before_row),
      after: plain(row.after_row),
      actionId: row.action_id,
    }));
  const story = async () => (await changes()).map(({ type, key }) => `${type} ${key}`);
  const act = async (work) => {
    const action = defineAction({
      name: `work${++actions}`,
      down: 'auto',
      call: async (_, { db: trx }) => ok(await work(trx)),
    });
    await db.runtime().perform(action, {});
    const [{ id, status, capture }] = await db.knex('rdux_actions').where({ name: action.name });
    expect(status).to.equal('ok');
    return { id, uncovered: JSON.parse(capture).uncovered ?? [] };
  };
  const stale = async () => {
    const connection = outsider();
    const rows = async ({ text, values }) =>
      connection.prepare(text.replaceAll('\0', '?')).all(values);
    const tables = await sqliteTriggers.survey({ rows });
    return Object.fromEntries(
      tables.filter((one) => one.stale).map((one) => [one.name, one.stale]),
    );
  };
  const table = async (definition, options = {}, ...more) => {
    await run(`create table t ${definition}`, ...more);
    await captureTables(db.knex, { t: options });
  };
  return { run, outsider, changes, story, act, stale, table };
}

onEachDatabase(
  "SQLite's capture of values",
  (db) => {
    const { run, outsider, changes, story, act, table } = tools(db);

    it('tells every storage class apart, in any column', async () => {
      await table('(id integer primary key, v collate nocase)');
      const values = {
        '9223372036854775807': 'i9223372036854775807',
        '1': 'i1',
        '(1.0)': 'r1',
        '0.1 + 0.2': 'r0.30000000000000004',
        '-9e999': 'r-Infinity',
        "'a'": 'ta',
        "'A'": 'tA',
        "x'41'": 'bQQ==',
        "x''": 'b',
        "'a' || char(0) || 'b'": 'zYQBi',
        "'a' || char(0) || 'c'": 'zYQBj',
        "json('[1]')": 't[1]',
        "'1e999999'": 't1e999999',
        null: null,
      };
      await run('insert into t values (1, null)');
      for (const value of Object.keys(values))
        await run(`update t set v = ${value}`, 'update t set v = v');
      const updates = (await changes()).slice(1);
      expect(updates.map(({ after }) => after)).to.eql(Object.values(values).map((v) => ({ v })));
    });

    it('gives a real key one exact text', async () => {
      await table('(a real, b blob, primary key (b, a)) without rowid');
      const reals = [5e-324, 0, 0.1, -3, 2 ** 53 + 2, 1.7976931348623157e308, Infinity];
      const insert = outsider().prepare(`insert into t values (?, x'00')`);
      for (const real of reals) insert.run(real);
      expect(await story()).to.eql(reals.map((real) => `insert bAA==,r${real}`));
      expect((await changes()).map(({ after }) => after.a)).to.eql(reals.map((one) => `r${one}`));
    });

    it('takes a wide table, a strict one, generated columns and odd names', async () => {
      const names = Array.from({ length: 1100 }, (_, at) => `c${at}`);
      await table(`(id integer primary key, ${names.join()})`);
      await run('insert into t (id) values (1)', 'update t set c1099 = 1');
      const [inserted, updated] = await changes();
      expect(Object.keys(inserted.after)).to.eql(['id', ...names]);
      expect(updated.after).to.eql({ c1099: 'i1' });

      await run(`create table "new" ("it's ""x""" text primary key, rowid any, moved int unique,
        "on" int as (moved * 2)) strict`);
      await captureTables(db.knex, { new: {} });
      await run(`insert into "new" values ('k', '1', 2)`, `replace into "new" values ('l', 1, 2)`);
      expect((await changes()).at(-2)).to.deep.include({
        type: 'delete',
        before: { 'it\'s "x"': 'tk', rowid: 't1', moved: 'i2', on: 'i4' },
      });
    });

    it("leaves last_insert_rowid() and changes() the app's", async () => {
      await table('(id integer primary key, v unique)');
      const ask = 'select last_insert_rowid() as id, changes() as count';
      await act(async (trx) => {
        await trx.raw('replace into t values (70, 1), (71, 1), (72, 2)');
        expect(await trx.raw(ask)).to.eql([{ id: 72, count: 3 }]);
        expect(await trx('t').update({ v: null })).to.equal(2);
        expect(await trx.raw(ask)).to.eql([{ id: 72, count: 2 }]);
      });
    });

    it('refuses a write to a strict table from outside an action', async () => {
      await table('(id integer primary key, v, seen)', { strict: true, ignore: ['seen'] });
      const { id } = await act((trx) => trx('t').insert({ id: 1 }));
      const other = outsider();
      for (const write of [
        'insert or ignore into t (v) values (1)',
        'update t set v = 1',
        'delete from t',
      ])
        expect(() => other.exec(write)).to.throw('Table t is strict');
      other.exec('update t set seen = 1');
      await enableWrites(db.knex, (trx) => trx('t').update({ v: 2 }));
      expect((await changes()).map(({ actionId }) => actionId)).to.eql([id, null]);
    });

    it('goes on in a copy of the database', async () => {
      await table('(id integer primary key, v)');
      await run('insert into t values (1, 1)');
      const file = `${db.config.connection.filename}.copy`;
      await run(`vacuum into '${file}'`);
      const copy = outsider(file);
      copy.exec('replace into t values (1, 2)');
      const types = copy.prepare('select type from rdux_changes order by id').pluck().all();
      expect(types).to.eql(['insert', 'delete', 'insert']);
    });
  },
  { among },
);

onEachDatabase(
  "SQLite's capture of replaced rows, and its order",
  (db) => {
    const { outsider, changes, story, table } = tools(db);

    const SCHEMAS = {
      'a rowid': [`(id integer primary key, a unique, b, c not null default 1 unique, p)`],
      'no rowid': [
        `(id primary key, a, b, c, p, g as (a + b) unique) without rowid`,
        `create unique index i on t (abs(c - 2) desc, /* ) */ 'b') where t.p is not 1`,
      ],
      'references to itself': [
        `(id int primary key, a unique, b, c, p references t on update cascade on delete cascade)`,
      ],
    };
    const TRIGGERS = `
      create trigger bump after update of a, id on t begin update t set b = b + 1 where id = new.id; end;
      create trigger stamp after insert on t when new.b = 1 begin update t set b = 9 where id = new.id; end;
      create trigger drop2 after insert on t when new.b = 2 begin delete from t where id = new.id; end;`;
    const CLEAR = `create trigger clear before insert on t when new.b = 3 begin delete from t where id = new.id; end`;

    for (const [kind, [definition, ...more]] of Object.entries(SCHEMAS)) {
      for (const recursive of ['off', 'on']) {
        it(`replays to the table with ${kind}, recursive_triggers ${recursive}`, async () => {
          await table(definition, {}, ...more, CLEAR);
          const other = outsider();
          other.exec(
            `pragma synchronous = off; pragma recursive_triggers = ${recursive}; ${TRIGGERS}`,
          );
          let seed = 7;
          const pick = (...items) => items[(seed = (seed * 48271) % 2147483647) % items.length];
          const n = () => pick(1, 2, 3, 4, 5);
          const row = () =>
            `(${n()}, ${n()}, ${n()}, ${pick(n(), 'null')}, ${pick(n(), 'null', 'null')})`;
          const or = () => pick('', 'or replace', 'or replace', 'or ignore', 'or fail');
          const writes = [
            () => `insert ${or()} into t (id, a, b, c, p) values ${row()}, ${row()}`,
            () =>
              `insert into t (id, a, b, c, p) values ${row()} on conflict do update set a = ${n()}`,
            () =>
              `update ${or()} t set ${pick('id', 'a', 'b', 'c', 'p')} = ${n()} where id ${pick('=', '>')} ${n()}`,
            () => `delete from t where id = ${n()}`,
          ];
          const since = other.prepare('select * from rdux_changes where id > ? order by id');
          const rows = new Map();
          let last = 0;
          for (let step = 0; step < 200; step++) {
            const write = pick(writes[0], ...writes)();
            try {
              other.exec(write);
            } catch (error) {
              expect(error.code, write).to.match(/^SQLITE_CONSTRAINT/);
            }
            for (const change of since.all(last)) {
              const { type, row_key: key } = change;
              const [before, after] = [change.before_row, change.after_row].map((one) =>
                JSON.parse(one),
              );
              const arrives = type === 'insert' || type === 'move_in';
              if (arrives) expect(rows.get(key), write).to.equal(undefined);
              else expect(rows.get(key), write).to.include(before);
              if (arrives || type === 'update') rows.set(key, { ...rows.get(key), ...after });
              else rows.delete(key);
              last = change.id;
            }
            const tagged = other
              .prepare('select * from t')
              .all()
              .map((one) =>
                Object.fromEntries(
                  Object.entries(one).map(([name, value]) => [
                    name,
                    value === null ? null : `i${value}`,
                  ]),
                ),
              );
            expect([...rows.values()], write).to.have.deep.members(tagged);
          }
          expect(last).to.be.above(60);
        });
      }
    }

    // SQLite looks at a rowid first, and at another key last.
    for (const [key, [first, second]] of Object.entries({ integer: [1, 2], int: [2, 1] })) {
      // With recursive_triggers, SQLite refuses this update on a table with any delete trigger.
      for (const [recursive, write] of [
        ['off', `update or replace t set id = 1, a = 2 where id = 3`],
        ['off', `replace into t (id, a) values (1, 2)`],
        ['on', `replace into t (id, a) values (1, 2)`],
      ]) {
        it(`records a replaced row as another's going left it: ${key} key, recursive_triggers ${recursive}, ${write}`, async () => {
          const parent = 'references t on delete set null';
          await table(
            `(id ${key} primary key, a unique, p ${parent}, q ${parent}, words, password, iban)`,
            { keep: ['iban'] },
          );
          const other = outsider();
          other.exec(`pragma recursive_triggers = ${recursive};
              insert into t (id, a, words, password, iban) values (1, 1, '"é"', 'x', 'y'), (2, 2, '"é"', 'x', 'y');
              insert into t (id) values (3);
              update t set p = ${first}, q = ${first} where id = ${second};
              delete from rdux_changes; ${write}`);
          const all = await changes();
          const own = all.filter((change) => change.key === `i${second}`);
          expect(own.slice(0, 3).map(({ type }) => type)).to.eql(['update', 'update', 'delete']);
          const [id, a] = [`i${second}`, `i${second}`];
          const rest = { words: 't"é"', password: true, iban: ['ty'] };
          expect(own[2].before).to.eql({ id, a, p: null, q: null, ...rest });
          expect(all.at(-1)).to.deep.nested.include({ key: 'i1', 'after.a': 'i2' });
        });
      }
    }

    it('records a replaced row that takes the updated one with it', async () => {
      await table('(id integer primary key, a unique, p references t on delete cascade)');
      outsider()
        .exec(`insert into t values (1, 1, null), (2, 2, 1), (3, 3, 1), (4, 4, null), (5, 5, null);
          delete from rdux_changes;
          update or ignore t set a = 4 where id = 5; delete from t where id = 5;
          update or replace t set a = 1 where id = 2`);
      expect(await story()).to.have.members(['delete i1', 'delete i2', 'delete i3', 'delete i5']);
      expect((await changes()).find(({ key }) => key === 'i1').before).to.eql({
        id: 'i1',
        a: 'i1',
        p: null,
      });
    });

    it('keeps no copy of a deleted row that was once in the way', async () => {
      const { run } = tools(db);
      await table('(id integer primary key, name)');
      await run(`insert into t values (1, 'Ann')`, `insert or ignore into t values (1, 'Bo')`);
      // Notes are told apart by their millisecond.
      await new Promise((go) => setTimeout(go, 5));
      await run('delete from t', 'delete from rdux_changes');
      expect(await db.dump()).not.to.include('Ann');
    });

    it('follows a collation, and a key that SQLite chooses', async () => {
      await table('(id integer primary key, name text collate nocase unique on conflict replace)');
      outsider().exec(`insert into t values (-1, 'x'); insert into t (name) values ('a'), ('A')`);
      expect(await story()).to.eql(['insert i-1', 'insert i0', 'delete i0', 'insert i1']);
    });

    it('stores no secret of a replaced row, nor of one that was only in the way', async () => {
      await table('(id integer primary key, password, iban)', { keep: ['iban'] });
      outsider()
        .exec(`insert into t values (1, 'hunter2', 'DE1'); replace into t values (1, null, null);
        update t set password = 'hunter3'; insert or ignore into t values (1, 'hunter4', null)`);
      expect((await changes())[1].before).to.eql({ id: 'i1', password: true, iban: ['tDE1'] });
      expect(await db.dump()).not.to.include('hunter');
    });
  },
  { among },
);

onEachDatabase(
  "SQLite's capture of tables that are altered",
  (db) => {
    const { run, outsider, changes, story, act, stale, table } = tools(db);
    const last = async () => (await changes()).at(-1);
    const rebuild = (columns) => `create table n (id integer primary key, ${columns});
      insert into n select * from t; drop table t; alter table n rename to t;`;

    it('lets another program drop, rename and add columns, and catches up at the next action', async () => {
      await table(
        '(id integer primary key, a, b, iban, password)',
        { hide: ['iban'] },
        'create unique index i on t (lower(a)) where b > 0',
      );
      const other = outsider();
      other.exec(`drop index i; alter table t drop column a; alter table t rename column iban to x;
        alter table t rename column password to y; alter table t add column api_token; alter table t add column c;
        insert into t values (1, 1, 'DE1', 'hunter2', 'hunter3', 1)`);
      expect(await stale()).to.eql({
        t: { reason: "its column 'api_token' is new", misses: true },
      });
      await act((trx) => trx('t').delete());
      expect((await last()).before).to.eql({
        id: 'i1',
        b: 'i1',
        x: true,
        y: true,
        api_token: true,
        c: 'i1',
      });
      expect(await db.dump()).not.to.match(/hunter|DE1/);
      expect(await stale()).to.eql({});
    });

    it("hides a new column that takes a renamed secret's name", async () => {
      await table('(id integer primary key, iban)', { hide: ['iban'] });
      await run(
        'alter table t rename iban to account',
        'alter table t add iban',
        'alter table t add note',
      );
      await run(`insert into t values (1, 'DE1', 'DE2', 'x')`);
      expect((await last()).after).to.eql({ id: 'i1', account: true, iban: true, note: 'tx' });
    });

    it('hides a secret that gave its name to a new column before a rebuild', async () => {
      await table('(id integer primary key, iban)', { hide: ['iban'] });
      outsider().exec(
        `alter table t rename iban to account; alter table t add iban; ${rebuild('account, iban')}`,
      );
      await run(`insert into t values (1, 'DE1', 'DE2')`);
      expect((await last()).after).to.eql({ id: 'i1', account: true, iban: true });
    });

    it('warns of a table that another program has rebuilt and renamed', async () => {
      await table('(id integer primary key, a)');
      await act((trx) => trx('t').insert({ a: 1 }));
      outsider().exec(`${rebuild('a')} alter table t rename to u`);
      expect((await act((trx) => trx('u').delete())).uncovered).to.eql(['u']);
      expect(db.logs.join()).to.match(/'t' is gone.*'u'.*captureTables/);
    });

    it("sends a transaction's statements in their order, also where nothing is captured", async () => {
      // This driver would run them on several threads.
      const afterCreate = (connection, done) => done(null, connection.serialize?.());
      const knex = db.connect({ pool: { afterCreate } });
      db.runtime({ knex });
      const [, found] = await knex.transaction(async (trx) => {
        await trx.raw('create table t (a)');
        return Promise.all([trx('t').insert({ a: 1 }), trx('t').pluck('a')]);
      });
      expect(found).to.eql([1]);
      expect(await knex('sqlite_master').whereLike('name', 'rdux_witness%')).to.eql([]);
    });

    it("keeps the app's triggers, and their order", async () => {
      const names = ['b', 'c?', 'a'];
      await run('create table t (id integer primary key, a)', 'create table fired (name)');
      for (const time of ['before', 'after'])
        for (const name of names)
          outsider().exec(`create trigger "${time} ${name}" ${time} insert on t
            begin insert into fired values ('${time} ${name}'); end`);
      const fire = async () => {
        await run('delete from fired', 'insert into t (a) values (1)');
        return db.knex('fired').orderBy('rowid').pluck('name');
      };
      const order = await fire();
      await captureTables(db.knex, { t: {} });
      await run('alter table t add b');
      expect(await fire())
        .to.eql(order)
        .and.to.have.length(6);
    });

    it('sends the same write again after the table has changed, with its own options', async () => {
      await table('(id integer primary key, a)');
      const insert = () => db.knex('t').insert({ a: 'x' }, '*');
      await insert();
      await insert().options({ safeIntegers: true });
      await run(`alter table t add b default 'y'`);
      expect(await insert()).to.eql([{ id: 3, a: 'x', b: 'y' }]);
      expect((await last()).after).to.eql({ id: 'i3', a: 'tx', b: 'ty' });
    });

    it('follows a renamed table, and captures a new one of the old name', async () => {
      await table('(id integer primary key, iban)', { hide: ['iban'] });
      outsider().exec('alter table t rename to u; create table t (id integer primary key, iban)');
      await act(async (trx) => {
        for (const name of ['u', 't']) await trx(name).insert({ iban: 'DE1' });
      });
      const seen = (await changes()).map((change) => [change.table, change.after.iban]);
      expect(seen).to.eql([
        ['u', true],
        ['t', true],
      ]);
    });

    it("leaves no gap after the rebuilds of the app's Knex", async () => {
      await table('(id integer primary key, a text, b text, c integer)');
      const other = outsider();
      const alterations = [
        (t) => t.integer('a').alter(),
        (t) => t.dropColumn('b'),
        (t) => t.foreign('c').references('items.id'),
        (t) => t.dropNullable('a'),
        (t) => t.renameColumn('c', 'd'),
      ];
      for (const [at, alter] of alterations.entries()) {
        if (at % 2) await db.knex.transaction((trx) => trx.schema.alterTable('t', alter));
        else await db.knex.schema.alterTable('t', alter);
        other.exec('insert into t (a) values (1)');
      }
      await run('alter table t drop column a');
      expect(await story()).to.eql([1, 2, 3, 4, 5].map((id) => `insert i${id}`));
      expect(db.logs).to.eql([]);
    });

    it('does so in migrations that run with no runtime', async () => {
      const steps = {
        1: (knex) => captureTables(knex, { items: {} }),
        2: async (knex) => {
          await knex.schema.alterTable('items', (t) => t.dropColumn('value'));
          await knex('items').insert({ name: 'a' });
        },
      };
      const migrationSource = {
        getMigrations: async () => Object.keys(steps),
        getMigrationName: (name) => name,
        getMigration: async (name) => ({ up: steps[name], down: async () => {} }),
      };
      await db.connect().migrate.latest({ migrationSource });
      expect((await last()).after).to.eql({ id: 'i1', name: 'ta' });
    });

    it('takes the rows of a rebuild by hand for no change', async () => {
      await table('(id integer primary key, a)', { strict: true });
      await act((trx) => trx('t').insert({ a: 1 }));
      await run(
        'alter table t rename to was',
        'create table t (id integer primary key, a)',
        'create unique index i on t (a)',
        'insert into t select * from was',
        'drop table was',
      );
      await act((trx) => trx('t').delete());
      expect(await story()).to.eql(['insert i1', 'delete i1']);
    });

    it("warns of another program's rebuild, and captures the app's next write", async () => {
      await table('(id integer primary key, a, iban)', { hide: ['iban'] });
      outsider().exec(rebuild('a, renamed'));
      expect((await stale()).t).to.include({ misses: true });
      await db.knex('t').insert({ a: 'x', renamed: 'DE1' });
      expect((await last()).after).to.eql({ id: 'i1', a: 'tx', renamed: true });
      expect(db.logs.join()).to.include("Changes to 't' may have gone unrecorded");
    });

    it('renews the triggers again where that was rolled back', async () => {
      await table('(id integer primary key, a)');
      outsider().exec(rebuild('a'));
      const failing = defineAction({
        name: 'failing',
        call: () => Promise.reject(new Error('no')),
      });
      await db
        .runtime()
        .perform(failing, {})
        .catch(() => null);
      const { id } = await act((trx) => trx('t').insert({ a: 1 }));
      expect(await last()).to.include({ type: 'insert', actionId: id });
      await uncaptureTables(db.knex, ['t']);
      expect((await act((trx) => trx('t').delete())).uncovered).to.eql(['t']);
    });

    it('counts a table that has lost its key as not captured', async () => {
      await table('(id integer primary key, a)');
      outsider().exec('drop table t; create table t (id, a)');
      expect((await act((trx) => trx('t').insert({ a: 1 }))).uncovered).to.eql(['t']);
      expect(db.logs.join()).to.include('it has no primary key');
    });

    it('names the tables that an action wrote to unrecorded, or altered', async () => {
      const uncovered = async (work) => (await act(work)).uncovered;
      expect(await uncovered((trx) => trx('items').insert({}))).to.eql(['items']);
      await table('(id integer primary key, a)');
      await run('create table later (a)', 'create table spared (a)');
      await captureTables(db.knex, { spared: false });
      const wrote = await uncovered(async (trx) => {
        for (const name of ['t', 'later', 'spared']) await trx(name).insert({ a: 1 });
        const undone = trx.transaction(async (inner) => {
          await inner('items').delete();
          throw new Error('no');
        });
        await undone.catch(() => null);
      });
      expect(wrote).to.eql(['later']);
      expect(await uncovered((trx) => trx('t').delete())).to.eql([]);
      expect(await uncovered((trx) => trx.raw('alter table t add column b'))).to.eql(['t']);
      expect(await uncovered((trx) => trx.raw('create table made as select 1'))).to.eql(['made']);
    });

    it('names a virtual table, whether a statement or a trigger wrote to it', async () => {
      await run('create virtual table search using fts5(a)');
      await table('(id integer primary key, a)');
      const write = async (name) => (await act((trx) => trx(name).insert({ a: 'x' }))).uncovered;
      expect(await write('t')).to.eql([]);
      expect(await write('search')).to.eql(['search']);
      await run('create trigger s after insert on t begin insert into search values (new.a); end');
      expect(await write('t')).to.eql(['search']);
      await captureTables(db.knex, { search: false });
      expect(await write('t')).to.eql([]);
    });

    it('leaves nothing in the schema once nothing is captured', async () => {
      const schema = () => db.knex('sqlite_master').orderBy('name').pluck('name');
      await run('create table t (id integer primary key)');
      const before = await schema();
      await captureTables(db.knex, { t: {} });
      await act((trx) => trx('t').insert({}));
      await uncaptureTables(db.knex, ['t']);
      expect(await schema()).to.eql(before);
    });
  },
  { among },
);
