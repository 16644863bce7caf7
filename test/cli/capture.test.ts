import { expect } from 'chai';
import { ok } from 'rdux';
import { captureTables, protectTable, uncaptureTables } from 'rdux/migrations';
import { action, freePort, sleep, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { projectOn } from './project';

/** Each table that is captured, with its options, or left out. */
async function captures(t) {
  const rows = await t.knex('rdux_captures').whereNot({ state: 'ended' });
  const given = (options) =>
    Object.entries(typeof options === 'string' ? JSON.parse(options) : options).filter(
      ([, value]) => value === true || value.length > 0,
    );
  return Object.fromEntries(
    rows.map(({ table_name: name, state, options }) => [
      name,
      state === 'captured' && Object.fromEntries(given(options)),
    ]),
  );
}

async function generate(project, ...tables) {
  const { code, stdout, stderr } = await project.rdux('generate', 'capture', ...tables);
  expect(code, stderr).to.equal(0);
  return stdout + stderr;
}

const create = async (t, ...tables) => {
  for (const table of tables) await t.knex.raw(`create table ${table}`);
};

onEachDatabase('generate capture', (t) => {
  it('covers every table that is uncovered, once, and its `down` undoes that', async () => {
    const odd = `It's "odd" \\ $$ */\n\${x}`;
    await create(
      t,
      'users (id integer primary key, password_hash text, updated_at text)',
      'sessions (token text primary key)',
      'tallies (count integer)',
      'accounts (id integer primary key, lock_version integer)',
      '"a.b" (id integer primary key)',
      '__proto__ (id integer primary key)',
      `"${odd.replaceAll('"', '""')}" (id integer primary key, "api\nkey'" text)`,
    );
    await protectTable(t.knex, 'accounts');
    await captureTables(t.knex, { items: { hide: ['value'] } });
    const project = projectOn(t.config);
    await project.rdux('install:migrations');
    await project.migrate(t.knex);

    await generate(project);
    expect(project.newest())
      .to.match(/no primary key.*\n +tallies: false/)
      .and.match(/'token' looks like a secret.*\n +sessions: false/)
      .and.match(/entity.*\n +accounts: false/)
      .and.match(/keep: \['password_hash'\].*\n +users: /);
    const files = project.files();
    expect(await generate(project)).to.match(/no table to add[^]*'users' is in .*yet to run/);
    expect(project.files()).to.deep.equal(files);

    await project.migrate(t.knex);
    expect(await captures(t)).to.deep.equal({
      'a.b': false,
      items: { hide: ['value'] },
      users: { ignore: ['updated_at'] },
      sessions: false,
      tallies: false,
      accounts: false,
      ['__proto__']: {},
      [odd]: {},
    });
    await t.knex('users').insert({ id: 1 });
    await project.migrate(t.knex, 'down');
    await t.knex('users').insert({ id: 2 });
    expect(await captures(t)).to.deep.equal({ items: { hide: ['value'] } });
    expect(await t.count('rdux_changes')).to.equal(1);
  });

  it("keeps a named table's options, and goes back to what each had", async () => {
    await create(
      t,
      'notes (id integer primary key)',
      'cards (id integer primary key, owner text)',
      'keys (token text primary key)',
    );
    const items = { hide: ['value'], keep: ['name'], strict: true };
    const keys = { keep: ['token'] };
    await captureTables(t.knex, { items, keys, notes: false, cards: { hide: ['owner'] } });
    await uncaptureTables(t.knex, ['cards']);
    const project = projectOn(t.config);
    await generate(project, 'items', 'notes', 'cards', 'keys', 'items');
    await project.migrate(t.knex);
    expect(await captures(t)).to.deep.equal({ items, keys, notes: {}, cards: { hide: ['owner'] } });
    await project.migrate(t.knex, 'down');
    expect(await captures(t)).to.deep.equal({ items, keys, notes: false });
  });

  it('refuses a named table that cannot be captured, and writes nothing', async () => {
    await create(t, 'tallies (count integer)');
    const project = projectOn(t.config);
    const [missing, keyless] = await Promise.all(
      ['itmes', 'tallies'].map((name) => project.rdux('generate', 'capture', 'items', name)),
    );
    expect([missing.code, keyless.code, project.files()]).to.deep.equal([1, 1, []]);
    expect(missing.stderr).to.include("Can't capture 'itmes': there is no such table.");
    expect(keyless.stderr).to.include("Can't capture 'tallies': it has no primary key.");
  });

  it("writes names as the app's Knex maps them, and leaves out its ledger", async () => {
    await create(
      t,
      'line_items (id integer primary key, updated_at text, api_key text)',
      'history (id integer primary key, name text)',
    );
    const mapping = {
      wrapIdentifier: (name, wrap) =>
        wrap(name.replace(/[A-Z]/g, (one) => `_${one.toLowerCase()}`)),
      postProcessResponse: (rows) =>
        Array.isArray(rows)
          ? rows.map((row) =>
              Object.fromEntries(
                Object.entries(row).map(([key, value]) => [
                  key.replace(/_(.)/g, (_, one) => one.toUpperCase()),
                  value,
                ]),
              ),
            )
          : rows,
    };
    const source = Object.entries(mapping).map(([name, code]) => `${name}: ${code}`);
    const project = projectOn({ ...t.config, migrations: { tableName: 'history' } }, source.join());
    await generate(project);
    expect(project.newest())
      .to.include("lineItems: { ignore: ['updatedAt'] }")
      .and.include("keep: ['apiKey']");
    await project.migrate(t.connect({ wrapIdentifier: mapping.wrapIdentifier }));
    expect(await captures(t)).to.deep.equal({
      items: {},
      history: false,
      line_items: { ignore: ['updated_at'] },
    });
  });
});

onEachDatabase(
  'generate capture, in a new app',
  (t) => {
    const notes = `exports.up = (knex) => knex.schema.createTable('notes', (table) => table.increments());
      exports.down = (knex) => knex.schema.dropTable('notes');`;

    it("takes a table that a migration has yet to make, and sorts after that and rdux's", async () => {
      await create(t, 'tasks (id integer primary key, updated_at text)');
      const project = projectOn(t.config);
      project.write('migrations/init.js', notes);
      expect(await generate(project, 'notes', 'tasks')).to.include(
        "'notes' is not checked, since init.js has yet to run.",
      );
      await project.migrate(t.knex);
      expect(await captures(t)).to.deep.equal({ notes: {}, tasks: { ignore: ['updated_at'] } });
      await project.migrate(t.knex, 'rollback');
      expect(await t.knex.schema.hasTable('rdux_changes')).to.equal(false);
    });

    it('needs names where the database is out of reach, and drops no options unseen', async () => {
      const connection = t.postgres
        ? `postgres://127.0.0.1:${await freePort()}/none`
        : { filename: 'none.sqlite3' };
      const project = projectOn({ ...t.config, connection });
      project.write('migrations/20200101000000_notes.js', notes);
      expect(await generate(project, 'notes')).to.include("'notes' is not checked.");
      const [unnamed, again] = await Promise.all([
        project.rdux('generate', 'capture'),
        project.rdux('generate', 'capture', 'notes'),
      ]);
      expect([unnamed.code, again.code]).to.deep.equal([1, 1]);
      expect(unnamed.stderr).to.include('so name them');
      expect(again.stderr).to.include('its options would be lost');
      await project.migrate(t.knex);
      expect(await captures(t)).to.deep.equal({ notes: {} });
    });
  },
  { migrate: false },
);

onPostgres('generate capture', (t) => {
  it('takes tables of other schemas, and a partitioned table as one', async () => {
    await t.knex.schema.createSchema('billing');
    t.onClose(() => t.knex.raw('drop schema billing cascade'));
    await create(
      t,
      'billing.items (id integer primary key) partition by hash (id)',
      'billing.items_0 partition of billing.items for values with (modulus 1, remainder 0)',
    );
    const project = projectOn(t.config);
    await generate(project, 'public.items', 'items');
    await generate(project);
    await project.migrate(t.knex);
    expect(await captures(t)).to.deep.equal({ items: {}, 'billing.items': {} });
  });
});

onEachDatabase('the command line, on captured changes', (t) => {
  const writes = (write) => action('writes', (_payload, { db }) => write(db).then(() => ok()));

  it('shows them as text that can do no harm, or as JSON beside the record', async () => {
    const blob = t.postgres ? 'bytea' : 'blob';
    await create(t, `users (id integer primary key, name text, password text, photo ${blob})`);
    await t.knex('users').insert({ id: 2, name: 'x'.repeat(500), password: 'hunter2' });
    await captureTables(t.knex, { users: {} });
    const name = 'two\nlines \x1b[2J \u009b \u202e';
    const runtime = t.runtime();
    const { action: done } = await runtime.perform(
      action('outer', async (_payload, { db }) => {
        await db('users').insert({ id: 1, photo: Buffer.from([1, 255]) });
        await runtime.perform(writes((inner) => inner('users').where({ id: 1 }).update({ name })));
        await db('users').where({ id: 2 }).delete();
        return ok();
      }),
    );
    const { rdux } = projectOn(t.config);
    const [text, json] = await Promise.all([
      rdux('show', done.id),
      rdux('show', done.id, '--json'),
    ]);
    expect(text.stdout)
      .to.match(/^change +insert {2}users {2}\{"id":1\}$/m)
      .and.match(/^change +update {2}users {2}\{"id":1\} {2}by child [\da-f-]{36}$/m)
      .and.include('photo: "\\\\x01ff"')
      .and.include('name: null -> "two\\nlines \\u001b[2J \\u009b \\u202e"')
      .and.match(/name: "x{199}… /)
      .and.include('password: "[FILTERED]"');
    const { changes, moreChanges, ...record } = JSON.parse(json.stdout);
    expect(record).to.deep.equal(
      JSON.parse(JSON.stringify(await t.runtime().actions.get(done.id))),
    );
    expect(changes.map(({ type }) => type)).to.deep.equal(['insert', 'update', 'delete']);
    expect([changes[1].after, moreChanges]).to.deep.equal([{ name }, false]);
  });

  it('shows the first of many and how to see the rest, and counts those that it prunes', async () => {
    await captureTables(t.knex, { items: {} });
    const rows = times(250, (value) => ({ value }));
    const { action: done } = await t.runtime().perform(writes((db) => db('items').insert(rows)));
    const { rdux } = projectOn(t.config);
    const [some, all, none] = await Promise.all([
      rdux('show', done.id),
      rdux('show', done.id, '--changes', 'all'),
      rdux('show', done.id, '--changes', '0', '--json'),
    ]);
    expect(some.stdout.match(/^change /gm)).to.have.length(50);
    expect(some.stdout).to.include(`rdux show ${done.id} --changes all`);
    expect(all.stdout.match(/^(more )?change/gm)).to.have.length(250);
    expect(JSON.parse(none.stdout)).to.deep.include({ changes: [], moreChanges: true });
    await sleep(2);
    expect((await rdux('prune', '--before', new Date().toISOString())).stdout).to.equal(
      'Deleted 1 action, 0 processes, 0 jobs and 250 changes.\n',
    );
  });
});
