import { execFileSync, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { captureTables, uncaptureTables } from 'rdux/migrations';
import { postgresTriggers } from '../../src/capture/postgres';
import { isSecretColumn } from '../../src/capture/setup/secret-columns';
import * as rules from '../../src/sanitize/secret-keys';
import { identifier, join, sql } from '../../src/sql/sql';
import { columnsOf } from '../../src/tables/columns';
import { Database } from '../../src/transactions/database';
import { refused, seeded, times } from '../support/helpers';
import { onPostgres, throughPgBouncer } from '../support/suite';
import { recorded, run, surveyOf, writing } from './recorded';

const ONE_SESSION = { pool: { min: 1, max: 1 } };
const ODD_SETTINGS = `set local timezone = 'Asia/Kathmandu'; set local datestyle = 'German, DMY';
  set local intervalstyle = 'sql_standard'; set local extra_float_digits = -10;
  set local bytea_output = 'escape'; set local standard_conforming_strings = off`;

const failure = (call) =>
  Promise.resolve(call).then(
    () => 'none',
    ({ message }) => message,
  );
const summary = async (t) =>
  (await recorded(t)).map(([table, type, key]) => `${type} ${table} ${Object.values(key)}`);
const hasClientTools = spawnSync('pg_dump', ['--version']).status === 0;

function createSchemas(t, ...names) {
  t.onClose(() => t.knex.raw(`drop schema ${names} cascade`));
  return run(t.knex, ...names.map((name) => `create schema ${name}`));
}

async function createRole(t) {
  const role = `rdux_${randomUUID().slice(0, 8)}`;
  await t.knex.raw(`create role ${role}`);
  t.onClose(() => t.knex.raw(`drop owned by ${role} cascade; drop role ${role}`));
  return role;
}

onPostgres('captured values', (t) => {
  // A type, and two values of it that are easily taken for the same.
  const TYPES = [
    ['boolean', 't', 'f'],
    ['numeric', '1.0', '1.00'],
    ['float8', '0.30000000000000004', '0.3'],
    ['real', '0', '-0'],
    ['json', '{"a": "\\u0000"}', '{"a":"\\u0000"}'],
    ['json', '1e999999', 'null'],
    ['jsonb', 'null', null],
    ['integer[]', '[0:1]={1,NULL}', '{1,NULL}'],
    ['text[]', '{NULL}', '{"NULL"}'],
    ['char(3)', 'a  ', ' a '],
    ['pair', '(,)', null],
    ['pair', '(1,"2020-01-02 03:04:05+00")', '(1,)'],
    ['timestamptz', '2020-01-02 03:04:05.000001+00', 'infinity'],
    ['timestamp', '2020-01-02 03:04:05', '0044-03-15 00:00:00 BC'],
    ['date[]', '{2020-01-02}', '{2020-02-01}'],
    ['interval', '1 day', '24:00:00'],
    ['bytea', '\\x00ff', '\\x'],
    ['point', '(0.1,0.30000000000000004)', '(0.1,0.3)'],
    ['inet', '10.0.0.1', '10.0.0.1/8'],
    ['flag', 't', 'f'],
    ['text', '', null],
  ];

  for (const isAltered of [false, true]) {
    it(`are exact in any session${isAltered ? ', after an ALTER' : ''}`, async () => {
      await run(
        t.knex,
        'create type pair as (a integer, b timestamptz); create domain flag as boolean',
        ...TYPES.map(([type], n) => `create table t${n} (id integer primary key, v ${type})`),
      );
      await captureTables(t.knex, Object.fromEntries(TYPES.map((_, n) => [`t${n}`, {}])));
      if (isAltered) await run(t.knex, ...TYPES.map((_, n) => `alter table t${n} add z integer`));
      const database = new Database(t.knex);
      const asked = await database.transaction(async (scope) => {
        for (const setting of ODD_SETTINGS.split(';')) await scope.run(sql([setting]));
        const texts = [];
        for (const [n, [, first, second]] of TYPES.entries()) {
          const table = identifier(`t${n}`);
          const [id, v] = await columnsOf(scope, database.dialect, `t${n}`);
          const asking = join([
            sql`${postgresTriggers.textOf(v, sql`v`)} as text`,
            sql`${postgresTriggers.rowKeyOf([{ column: id, value: sql`id` }])} as key`,
          ]);
          await scope.run(sql`insert into ${table} values (1, ${first})`);
          texts.push(...(await scope.rows(sql`select ${asking} from ${table}`)));
          await scope.run(sql`update ${table} set v = v`);
          await scope.run(sql`update ${table} set v = ${second}`);
        }
        return texts;
      });
      expect(
        (await recorded(t)).map(({ 3: before, 4: after }) => [before?.v, after.v]),
      ).to.deep.equal(
        TYPES.flatMap(([, first, second]) => [
          [undefined, first],
          [first, second],
        ]),
      );
      expect(asked).to.deep.equal(TYPES.map(([, text]) => ({ text, key: '{"id":"1"}' })));
    });
  }

  it('are hidden by the database wherever the filter would hide them', async () => {
    await captureTables(t.knex, { items: {} });
    const random = seeded(7);
    const pick = (list) => list[Math.floor(random() * list.length)];
    const words = [
      ...Object.values(rules).flatMap((rule) =>
        rule instanceof Set ? [...rule] : (rule.source?.match(/\p{L}{2,}/gu) ?? []),
      ),
      ...'password token tokens pass id in name 2 code codes key session used'
        .split(' ')
        .flatMap((word) => times(12, () => word)),
    ];
    const capital = (word) => word[0].toUpperCase() + word.slice(1);
    const styles = [
      (parts) => parts.join('_'),
      (parts) => parts.join(''),
      (parts) => parts.map(capital).join(''),
      (parts) => parts.join('-').toUpperCase(),
      (parts) => parts.map((part) => pick([part, capital(part), part.toUpperCase()])).join(''),
    ];
    const columns = times(10_000, () => ({
      name: pick(styles)(times(pick([1, 2, 2, 3]), () => pick(words))),
      kind: pick(['other', 'number']),
    }));
    const { rows } = await t.knex.raw(
      'select name, kind from json_to_recordset(?) as columns (name text, kind text) where not rdux_is_secret(name, kind)',
      [JSON.stringify(columns)],
    );
    expect(rows.filter(isSecretColumn)).to.deep.equal([]);
    expect(rows.length).to.be.within(2000, 8000);
  });

  it('have the time of the change, not of the transaction', async () => {
    await captureTables(t.knex, { items: {} });
    await run(
      t.knex,
      `insert into items (name) select pg_sleep(0.02)::text || n from generate_series(1, 2) n`,
    );
    const [first, second] = await t.knex('rdux_changes').orderBy('id').pluck('created_at');
    expect(second - first).to.be.at.least(19);
  });
});

onPostgres('altering a captured table', (t) => {
  it('never fails, and a session with cached plans goes on recording', async () => {
    await createSchemas(t, 'attic');
    await run(
      t.knex,
      `create type mood as enum ('1', '2', '3');
      create table a (id integer primary key, v integer, m mood, has_pin boolean)`,
    );
    await captureTables(t.knex, { a: {} });
    const session = t.connect(ONE_SESSION);
    const rest = { id: '1', v: '2', m: '1' };
    const row = { ...rest, has_pin: null };
    const steps = [
      ['select 1', 'a', { id: '1' }, row],
      ['alter table a alter v type bigint', 'a', { id: '1' }, row],
      ['alter table a alter v type integer', 'a', { id: '1' }, row],
      [
        `alter type mood rename to old; create type mood as enum ('1', '2', '3');
        alter table a alter m type mood using m::text::mood; drop type old`,
        'a',
        { id: '1' },
        row,
      ],
      [
        `alter table a alter has_pin type text, alter has_pin set default '1234'`,
        'a',
        { id: '1' },
        { ...row, has_pin: true },
      ],
      ['alter table a drop has_pin', 'a', { id: '1' }, rest],
      [
        'alter table a add w integer default 7 + 0 * random()',
        'a',
        { id: '1' },
        { ...rest, w: '7' },
      ],
      [
        'alter table a drop w; alter table a rename v to u',
        'a',
        { id: '1' },
        { id: '1', u: '2', m: '1' },
      ],
      ['alter table a rename u to v; alter table a drop constraint a_pkey', 'a', {}, rest],
      ['alter table a add primary key (v, id)', 'a', { v: '2', id: '1' }, rest],
      ['alter table a rename to b', 'b', { v: '2', id: '1' }, rest],
      ['alter table b set schema attic', 'attic.b', { v: '2', id: '1' }, rest],
    ];
    for (const [alteration, table, key, whole] of steps) {
      await run(t.knex, alteration, 'delete from rdux_changes');
      await run(
        session,
        `insert into ${table} values (1, 2, '1')`,
        `update ${table} set m = '2'`,
        `delete from ${table}`,
      );
      expect(await recorded(t), alteration).to.deep.equal([
        [table, 'insert', key, null, whole],
        [table, 'update', key, { m: '1' }, { m: '2' }],
        [table, 'delete', key, { ...whole, m: '2' }, null],
      ]);
    }
    expect((await surveyOf(t.knex, 'attic.b')).stale.reason).to.match(/renamed from 'a'/);
    await run(t.knex, 'drop table attic.b');
  });

  it('is seen by a transaction whose snapshot is older', async () => {
    await run(t.knex, 'create table a (id integer primary key, v integer, gone text)');
    const session = t.connect(ONE_SESSION);
    const afterSnapshot = (change, statement) =>
      session.transaction(
        async (trx) => {
          await trx.raw('select 1');
          await change();
          await trx.raw(statement);
        },
        { isolationLevel: 'repeatable read' },
      );
    await afterSnapshot(() => captureTables(t.knex, { a: {} }), 'insert into a values (1, 1)');
    await afterSnapshot(
      () =>
        run(
          t.knex,
          'alter table a drop gone, add w text, drop constraint a_pkey, add primary key (v)',
        ),
      `insert into a values (2, 2, 'x')`,
    );
    expect((await recorded(t)).map(({ 2: key, 4: row }) => [key, row])).to.deep.equal([
      [{ id: '1' }, { id: '1', v: '1', gone: null }],
      [{ v: '2' }, { id: '2', v: '2', w: 'x' }],
    ]);
  });

  it('stores no secret that becomes the key', async () => {
    await run(t.knex, 'create table a (id integer primary key, token text)');
    await captureTables(t.knex, { a: {} });
    await run(
      t.knex,
      'alter table a drop id, add primary key (token)',
      `insert into a values ('hunter2')`,
      `update a set token = 'hunter3'`,
    );
    expect(await t.count('rdux_changes')).to.equal(3);
    expect(await t.dump()).not.to.include('hunter');
  });

  it('is reported, until captureTables is called again', async () => {
    const dropTrigger = `do $$ begin execute (select format('drop trigger %I on items', max(tgname))
      from pg_trigger where tgrelid = 'items'::regclass); end $$`;
    for (const [alteration, reason, misses] of [
      ['alter table items add z text', /slow/, false],
      ['alter table items disable trigger user', /disabled/, true],
      [dropTrigger, /some of its triggers/, true],
      ['drop table items; create table items (id integer primary key)', /missing/, true],
    ]) {
      await captureTables(t.knex, { items: {} });
      expect((await surveyOf(t.knex, 'items')).stale).to.equal(undefined);
      await run(t.knex, alteration);
      const { stale } = await surveyOf(t.knex, 'items');
      expect(stale.reason).to.match(reason);
      expect(stale.misses).to.equal(misses);
    }
  });
});

onPostgres('capturing partitions and children', (t) => {
  beforeEach(() =>
    run(
      t.knex,
      `create table p (id integer, r integer, v text, primary key (id, r)) partition by list (r);
      create table p1 partition of p for values in (1);
      create table p2 (v text, r integer not null, id integer not null);
      alter table p attach partition p2 for values in (2);
      create table refs (id integer, r integer, foreign key (id, r) references p on update cascade)`,
    ),
  );

  it("records each row once, under the root's name, also in a later partition", async () => {
    await captureTables(t.knex, { p: {} });
    await run(
      t.knex,
      'insert into p1 values (1, 1); insert into refs values (1, 1)',
      'update p set r = 2',
      'create table p3 partition of p for values in (3)',
      'update p set r = 3',
      'alter table p alter v type varchar(9)',
      `update p3 set v = 'x'`,
      'insert into p values (2, 2), (3, 1)',
      'drop table refs; truncate p1',
    );
    expect(await summary(t)).to.deep.equal([
      'insert p 1,1',
      'delete p 1,1',
      'insert p 1,2',
      'delete p 1,2',
      'insert p 1,3',
      'update p 1,3',
      'insert p 2,2',
      'insert p 3,1',
      'delete p 3,1',
    ]);
    await run(t.knex, 'delete from rdux_changes; truncate p');
    expect(await summary(t)).to.have.members(['delete p 1,3', 'delete p 2,2']);
  });

  it('records a TRUNCATE of a partition that was made or attached later', async () => {
    await run(t.knex, 'drop table refs; alter table p add "it\'s \\ é" text');
    await captureTables(t.knex, { p: {} });
    await run(
      t.knex,
      'create table p3 partition of p for values in (3); insert into p values (1, 3); truncate p3',
      'create table p4 (like p) partition by list (id); create table p42 partition of p4 default',
      'insert into p4 values (2, 4); alter table p attach partition p4 for values in (4)',
      'truncate p42',
    );
    expect(await summary(t)).to.deep.equal(['insert p 1,3', 'delete p 1,3', 'delete p 2,4']);
    expect((await surveyOf(t.knex, 'p')).stale).to.equal(undefined);
    expect(await t.count('pg_event_trigger')).to.equal(1);
    await uncaptureTables(t.knex, ['p']);
    expect(await t.count('pg_event_trigger')).to.equal(0);
  });

  it("does not have a partition's DDL wait for another partition", async () => {
    await run(t.knex, 'drop table refs; create table p3 (like p)');
    await captureTables(t.knex, { p: {} });
    await t.connect().transaction(async (other) => {
      await other.raw('truncate p1');
      await run(
        t.knex,
        `set local lock_timeout = '2s'; alter table p2 set (fillfactor = 90);
        alter table p attach partition p3 for values in (3)`,
      );
    });
    expect((await surveyOf(t.knex, 'p')).stale).to.equal(undefined);
  });

  it('lets a foreign table be attached', async () => {
    await captureTables(t.knex, { p: {} });
    t.onClose(() => t.knex.raw('drop foreign data wrapper if exists nowhere cascade'));
    await run(
      t.knex,
      'drop table refs; alter table p drop constraint p_pkey',
      'create foreign data wrapper nowhere; create server far foreign data wrapper nowhere',
      'create foreign table p3 (id integer not null, r integer not null, v text) server far',
      'alter table p attach partition p3 for values in (3)',
    );
  });

  it("takes a write from a client whose encoding lacks a column's name", async () => {
    await run(t.knex, 'drop table refs; alter table p add "名" text');
    const write = (id) => `set local client_encoding = latin1; insert into p values (${id}, 1)`;
    await captureTables(t.knex, { p: {} });
    await run(t.knex, write(1), 'alter table p add more text', write(2));
    expect(await summary(t)).to.deep.equal(['insert p 1,1', 'insert p 2,1']);
  });

  it('takes columns that are called old and new', async () => {
    await run(t.knex, 'alter table p add old text, add new text');
    await captureTables(t.knex, { p: {} });
    await run(t.knex, 'insert into p values (1, 1)', `update p set new = 'a'`, 'delete from p');
    expect(await summary(t)).to.deep.equal(['insert p 1,1', 'update p 1,1', 'delete p 1,1']);
  });

  it('lets a partition go, and takes a captured table in', async () => {
    await run(t.knex, 'create table q (like p including all)');
    await captureTables(t.knex, { p: {}, q: {} });
    await run(
      t.knex,
      'alter table p detach partition p1; insert into p1 values (1, 1); truncate p1',
      'alter table p attach partition q for values in (4); insert into q values (1, 4)',
      'drop table refs; truncate p',
      'drop table p; insert into p1 values (2, 1)',
    );
    expect(await summary(t)).to.deep.equal(['insert p 1,4', 'delete p 1,4']);
    expect((await surveyOf(t.knex, 'p1')).coverage).to.equal('uncovered');
  });

  it("records an inheriting table's rows under its own name", async () => {
    await run(t.knex, 'create table kids (primary key (id)) inherits (items)');
    await captureTables(t.knex, { items: {}, kids: {} });
    await run(
      t.knex,
      'insert into kids (id) values (1)',
      'update items set value = 1',
      'truncate items',
    );
    expect(await summary(t)).to.deep.equal(['insert kids 1', 'update kids 1', 'delete kids 1']);
  });
});

onPostgres('capture among roles, schemas and tools', (t) => {
  it("needs no superuser, and no grant on rdux's tables for a writer", async function () {
    if (throughPgBouncer) this.skip();
    const [owner, writer] = [await createRole(t), await createRole(t)];
    await run(
      t.knex,
      `create schema own authorization ${owner}; create schema app authorization ${owner}`,
    );
    const owners = t.connect({ connection: t.urlWith({ role: owner, search_path: 'own,app' }) });
    await t.runtime({ knex: owners }).migrate();
    await run(
      owners,
      `create table app.a (id integer primary key); grant usage on schema app to ${writer}; grant all on a to ${writer}`,
    );
    await captureTables(owners, { a: {} });
    const writers = t.connect({ connection: t.urlWith({ role: writer, search_path: 'app' }) });
    await run(writers, 'create temp table rdux_changes (x integer); insert into a values (1)');
    await run(owners, 'alter table a add v text');
    await run(writers, `update a set v = 'x'`, 'truncate a');
    expect(await owners('rdux_changes').orderBy('id').pluck('type')).to.deep.equal([
      'insert',
      'update',
      'delete',
    ]);
  });

  it('reports a new partition where it could make no event trigger', async function () {
    if (throughPgBouncer) this.skip();
    const owner = await createRole(t);
    await run(t.knex, `create schema own authorization ${owner}`);
    const owners = t.connect({ connection: t.urlWith({ role: owner, search_path: 'own' }) });
    await t.runtime({ knex: owners }).migrate();
    await run(owners, 'create table p (id integer primary key) partition by list (id)');
    await captureTables(owners, { p: {} });
    await run(owners, 'create table p1 partition of p default');
    expect((await surveyOf(owners, 'p')).stale.reason).to.match(/partition p1/);
  });

  it('believes no one who has not written to the table', async () => {
    await captureTables(t.knex, { items: {} });
    const { proname } = await t.knex('pg_proc').whereLike('proname', 'rdux\\_capture\\_%').first();
    const call = `select ${proname}('items'::regclass, 'delete', r, r) from (select (1, 'a', 1)::items as r) as given`;
    expect(await failure(t.knex.raw(call))).to.match(/Only the triggers of public.items/);
  });

  it('keeps two installations apart, also on one table', async function () {
    if (throughPgBouncer) this.skip();
    await createSchemas(t, 'other');
    const other = t.connect({ connection: t.urlWith({ search_path: 'other' }) });
    await t.runtime({ knex: other }).migrate();
    await run(other, 'create table items (id integer primary key)');
    await captureTables(other, { items: {}, 'public.items': {} });
    await captureTables(t.knex, { 'public.items': {} });
    await run(other, 'insert into items values (1); insert into public.items values (2)');
    expect(await summary(t)).to.deep.equal(['insert items 2']);
    expect(await other('rdux_changes').orderBy('id').pluck('table_name')).to.deep.equal([
      'items',
      'public.items',
    ]);
  });

  it("is mended by captureTables once rdux's schema has been renamed", async function () {
    if (throughPgBouncer) this.skip();
    await createSchemas(t, 'first');
    const inSchema = (name) => t.connect({ connection: t.urlWith({ search_path: name }) });
    const [first, second] = [inSchema('first'), inSchema('second')];
    await t.runtime({ knex: first }).migrate();
    await run(first, 'create table a (id integer primary key)');
    await captureTables(first, { a: {} });
    await run(t.knex, 'alter schema first rename to second');
    t.onClose(() => run(t.knex, 'alter schema second rename to first'));
    await captureTables(second, { a: {} });
    await run(second, 'insert into a values (1)');
    expect(await second('rdux_changes').pluck('table_name')).to.deep.equal(['a']);
  });

  it('refuses a TRUNCATE that could remove rows unseen', async () => {
    await captureTables(t.knex, { items: {} });
    const truncating = t.knex.transaction((trx) => trx('items').truncate(), {
      isolationLevel: 'repeatable read',
    });
    expect(await failure(truncating)).to.match(/Use DELETE/);
  });

  it('records COPY, and is whole after a dump and restore', async function () {
    if (!hasClientTools || throughPgBouncer) this.skip();
    const url = t.config.connection;
    const psql = (input) =>
      execFileSync('psql', ['-Xq', '-v', 'ON_ERROR_STOP=1', url], { input, stdio: 'pipe' });
    await run(
      t.knex,
      `create table a (gone text, id integer primary key, iban text, v text); alter table a drop gone;
      create table p (id integer primary key) partition by hash (id);
      create table p1 partition of p for values with (modulus 1, remainder 0)`,
    );
    await captureTables(t.knex, { a: { hide: ['iban'] }, p: {} });
    psql('copy a from stdin;\n1\tDE89\tx\n\\.\ncopy p from stdin;\n1\n\\.\n');
    const dump = execFileSync('pg_dump', ['--schema=public', url]);
    await run(t.knex, 'drop schema public cascade; create schema public');
    psql(dump.toString().replace(/^CREATE SCHEMA public;/m, ''));
    await run(t.knex, `update a set iban = 'DE90', v = 'y'; delete from p`);
    expect(await recorded(t)).to.deep.equal([
      ['a', 'insert', { id: '1' }, null, { id: '1', iban: true, v: 'x' }],
      ['p', 'insert', { id: '1' }, null, { id: '1' }],
      ['a', 'update', { id: '1' }, { iban: true, v: 'x' }, { iban: true, v: 'y' }],
      ['p', 'delete', { id: '1' }, { id: '1' }, null],
    ]);
    for (const table of ['a', 'p'])
      expect((await surveyOf(t.knex, table)).stale).to.equal(undefined);
  });

  it('hides a secret that gave its name to a new column, after pg_restore --clean', async function () {
    if (!hasClientTools || throughPgBouncer) this.skip();
    const url = t.config.connection;
    await run(t.knex, 'create table a (gone text, id integer primary key, iban text)');
    await run(t.knex, 'alter table a drop gone');
    await captureTables(t.knex, { a: { hide: ['iban'] } });
    await run(t.knex, 'alter table a rename iban to account; alter table a add iban text');
    const input = execFileSync('pg_dump', ['-Fc', url]);
    execFileSync('pg_restore', ['--clean', '-d', url], { input });
    await run(t.knex, `insert into a values (1, 'DE89', 'DE90')`);
    expect((await recorded(t))[0][4]).to.deep.equal({ id: '1', account: true, iban: true });
  });
});

onPostgres('the stored text of a time', (t) => {
  it("is PostgreSQL's own in ISO and UTC, whatever the session's settings", async () => {
    const moments = [
      'infinity',
      '-infinity',
      '0044-03-15 12:00:00.5+00 BC',
      '0001-01-01 00:00+00',
      '1890-01-01 23:59:59.000001+00',
      '2024-02-29 10:00+05:45',
      '294276-12-30 23:59:59.999999+00',
      null,
    ];
    await run(
      t.knex,
      'create table moments (id serial primary key, d date, l timestamp, z timestamptz)',
    );
    await captureTables(t.knex, { moments: {} });
    await t.knex.transaction(async (trx) => {
      await run(trx, ODD_SETTINGS);
      await trx('moments').insert(moments.map((at) => ({ d: at, l: at, z: at })));
    });
    const { rows } = await t.knex.raw(
      'select id::text, rdux_text(d) as d, rdux_text(l) as l, rdux_text(z) as z from moments order by 1',
    );
    const stored = await t.knex('rdux_changes').orderBy('id').pluck('after_row');
    expect(stored.map((row) => JSON.parse(row))).to.deep.equal(rows);
  });
});

onPostgres('the uncovered tables that an action wrote to', (t) => {
  let session;
  beforeEach(async () => {
    await run(
      t.knex,
      `create table notes (item integer references items on delete cascade); create table logs (a integer);
      create table p (id integer primary key) partition by list (id);
      create table p1 partition of p for values in (1);
      create function note() returns void language sql as 'insert into notes values (null)'`,
    );
    await captureTables(t.knex, { items: {}, logs: false, p: {} });
    session = t.connect(ONE_SESSION);
  });

  for (const isolation of ['read committed', 'repeatable read']) {
    it(`are named, and no others, in ${isolation}`, async () => {
      const after = (statements) =>
        session.transaction(
          async (trx) => {
            await run(trx, `call rdux_attribute('')`, statements);
            return (await trx.raw('select rdux_uncovered() as names')).rows[0].names;
          },
          { isolationLevel: isolation },
        );
      const empty = isolation === 'read committed' ? 'truncate' : 'delete from';
      const add = 'insert into items default values';
      for (const [before, statements, names] of [
        ['select note()', `${add}; delete from items; update notes set item = 1 where false`, []],
        [
          'select 1',
          'insert into logs values (1); insert into p values (1); truncate logs, notes',
          ['notes'],
        ],
        ['select 1', 'select note()', ['notes']],
        ['select 1', 'savepoint s; select note(); rollback to s', []],
        [
          'select 1',
          'create temp table scratch (a integer) on commit drop; insert into scratch values (1)',
          [],
        ],
        [
          'create table later (a integer); insert into later values (1)',
          'delete from later where false',
          [],
        ],
        ['select 1', 'update later set a = 2', ['later']],
        [
          'create table p2 partition of p for values in (2)',
          `insert into p values (2); ${empty} p1`,
          [],
        ],
        ['select 1', `${empty} p2`, []],
        ['drop function rdux_watch_partitions cascade', 'select 1', []],
        ['create table p3 partition of p for values in (3)', 'truncate p3', ['p']],
        [
          'select 1',
          `alter table items disable trigger user; ${add}; alter table items enable trigger user`,
          ['items'],
        ],
        ['select 1', `set local session_replication_role = replica; ${add}`, ['items']],
        ['select 1', `set local track_counts = off; ${add}; select note()`, ['notes']],
        ['alter table items add spare text', 'alter table items drop spare', ['items']],
        ['select 1', 'alter table logs add b integer', []],
        ['select 1', 'create temp table scratch (a text); drop table scratch', []],
        ['create index spare on logs (a)', 'drop index spare', []],
        ['create table gone (a integer)', 'savepoint s; drop table gone; rollback to s', []],
        ['select 1', 'drop table gone', ['(dropped)']],
        [
          `create materialized view seen as select 'a' as a; create table newer (a integer)`,
          'refresh materialized view seen',
          [],
        ],
        ['alter table items disable trigger user', add, ['items']],
      ]) {
        await run(session, before);
        expect(await after(statements), statements).to.deep.equal(names);
      }
    });
  }

  it("include one that it dropped, which is newer than the session's first action", async () => {
    await run(session, `call rdux_attribute('')`, 'create table gone (a integer)');
    await session.transaction(async (trx) => {
      await run(trx, `call rdux_attribute('')`, 'drop table gone');
      const { rows } = await trx.raw('select rdux_uncovered() as names');
      expect(rows).to.deep.equal([{ names: ['(dropped)'] }]);
    });
  });

  it('leave nothing saved where the action was given up for dead meanwhile', async () => {
    const statements = [
      'insert into items default values',
      `update rdux_actions set status = 'failed'`,
    ];
    await refused(t.runtime().perform(writing, { statements }), 'LEASE_LOST');
    expect(await t.count('rdux_changes')).to.equal(0);
  });

  it('are in its record', async () => {
    await t
      .runtime()
      .perform(writing, { statements: ['select note()', 'insert into logs values (1)'] });
    expect((await t.knex('rdux_actions').first()).capture.uncovered).to.deep.equal(['notes']);
  });
});
