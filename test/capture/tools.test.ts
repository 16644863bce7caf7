// Capture among the programs that migrate, dump and restore a database.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { captureTables, migration } from 'rdux/migrations';
import { start } from '../support/cli';
import { scratch } from '../support/databases';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';
import { recorded, run, writing } from './recorded';

const isInstalled = (program) => spawnSync(program, ['--version']).status === 0;

/** A migration each, up and down. */
const ALTERATIONS = [
  ['users', `t.text('name').alter()`, `t.string('name').alter()`],
  ['users', `t.dropUnique('email')`, `t.unique('email')`],
  ['users', `t.dropColumn('email')`, `t.string('email')`],
  ['users', `t.renameColumn('iban', 'account')`, `t.renameColumn('account', 'iban')`],
  ['posts', `t.dropForeign('by')`, `t.foreign('by').references('users.id')`],
  ['posts', `t.dropNullable('by')`, `t.setNullable('by')`],
];

/** Gives a function that runs Knex's own command line. */
function knexProject(config) {
  const folder = mkdtempSync(join(scratch, 'project-'));
  const knexfile = join(folder, 'knexfile.js');
  // Knex can't rebuild a SQLite table that others refer to while foreign keys are on.
  const lenient = `pool: { afterCreate: (db, done) => done(null, db.exec('pragma foreign_keys = off')) }`;
  const more = config.client === 'better-sqlite3' ? lenient : '';
  writeFileSync(knexfile, `module.exports = { ...${JSON.stringify(config)}, ${more} }`);
  mkdirSync(join(folder, 'migrations'));
  for (const [at, [table, up, down]] of ALTERATIONS.entries()) {
    const step = (change) => `(knex) => knex.schema.alterTable('${table}', (t) => ${change})`;
    const text = `module.exports = { up: ${step(up)}, down: ${step(down)} }`;
    writeFileSync(join(folder, 'migrations', `${at}.js`), text);
  }
  return async (command) => {
    const args = [require.resolve('knex/bin/cli.js'), command, '--knexfile', knexfile];
    const env = { KNEX_PATH: require.resolve('knex') };
    const { code, stdout, stderr } = await start(process.execPath, args, { env }).ended;
    expect(code, stdout + stderr).to.equal(0);
  };
}

onEachDatabase('capture among other programs', (t) => {
  const act = async (runtime, ...statements) => {
    await runtime.perform(writing, { statements });
    return (await runtime.actions.find({ limit: 1 })).items[0].id;
  };

  beforeEach(async () => {
    await t.knex.schema
      .createTable('users', (table) => {
        table.increments();
        table.string('name');
        table.string('email').unique();
        table.string('iban');
      })
      .createTable('posts', (table) => {
        table.increments();
        table.integer('by').references('users.id');
      });
    await t.knex('users').insert({ name: 'Ann', iban: 'DE0' });
    await t.knex('posts').insert({ by: 1 });
  });

  it("goes on after Knex's migrate:latest and migrate:rollback in another process", async () => {
    await captureTables(t.knex, { users: { hide: ['iban'] }, posts: {} });
    const [runtime, knex] = [t.runtime(), knexProject(t.config)];
    await knex('migrate:latest');
    await act(runtime, `update users set name = 'Bo', account = 'DE1'`);
    await knex('migrate:rollback');
    await act(runtime, `update users set iban = 'DE2'`);
    await runtime.revert(await act(runtime, 'delete from posts'));
    const [key, post] = [{ id: '1' }, { id: '1', by: '1' }];
    expect(await recorded(t)).to.deep.equal([
      ['users', 'update', key, { name: 'Ann', account: true }, { name: 'Bo', account: true }],
      ['users', 'update', key, { iban: true }, { iban: true }],
      ['posts', 'delete', key, post, null],
      ['posts', 'insert', key, null, post],
    ]);
  });

  it('records a change once where several instances began the capture at once', async () => {
    await migration('changes').down(t.knex);
    const instances = [t.connect(), t.connect(), t.connect()];
    await Promise.all(
      instances.map(async (knex) => {
        await t.runtime({ knex }).migrate();
        await captureTables(knex, { users: {}, posts: {} });
      }),
    );
    await run(t.knex, 'delete from posts');
    expect(await recorded(t)).to.have.length(1);
  });

  it('has its history, and undoes and redoes, after a dump and restore', async function () {
    if (!isInstalled(t.postgres ? 'pg_dump' : 'sqlite3') || throughPgBouncer) this.skip();
    await captureTables(t.knex, { users: { hide: ['iban'] }, posts: {} });
    const id = await act(t.runtime(), `update users set name = 'Bo'`, 'delete from posts');
    let { connection } = t.config;
    const outside = `update users set email = 'bo@example.com'`;
    if (t.postgres) {
      const input = execFileSync('pg_dump', ['-Fc', connection]);
      execFileSync('pg_restore', ['--clean', '-d', connection], { input });
      execFileSync('psql', ['-Xqc', outside, connection]);
    } else {
      const input = execFileSync('sqlite3', [connection.filename, '.dump']);
      connection = { filename: `${connection.filename}.restored` };
      execFileSync('sqlite3', ['-bail', connection.filename], { input });
      execFileSync('sqlite3', [connection.filename, outside]);
    }
    const knex = t.connect({ connection });
    const runtime = t.runtime({ knex });
    await runtime.revert(id);
    expect(await knex('posts')).to.deep.equal([{ id: 1, by: 1 }]);
    await runtime.retry(id);
    const { items } = await runtime.changes.find({ table: 'users', key: { id: 1 } });
    expect(items.map(({ after }) => after)).to.have.deep.members([
      { name: 'Bo' },
      { email: 'bo@example.com' },
      { name: 'Ann' },
      { name: 'Bo' },
    ]);
  });
});

onPostgres("capture's functions", (t) => {
  it('replace those that an earlier version of the migration made', async () => {
    await t.knex.raw(`create or replace function rdux_text (value anyelement) returns text
      language sql as 'select ''earlier'''`);
    await captureTables(t.knex, { items: {} });
    const { rows } = await t.knex.raw('select rdux_text(7) as text');
    expect(rows).to.deep.equal([{ text: '7' }]);
  });
});
