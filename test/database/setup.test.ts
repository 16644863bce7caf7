import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import createKnex from 'knex';
import { createRdux, defineQuery, ok } from 'rdux';
import { migration } from 'rdux/migrations';
import { scratch } from '../support/databases';
import { action, freePort, refused, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const NAMES = [
  'actions',
  'processes',
  'events',
  'delivery',
  'waits',
  'queues',
  'links',
  'histories',
  'changes',
];
const noop = action('noop', () => ok());

/** As the files from `rdux install:migrations` would be, after one of the app's own. */
const migrationSource = {
  getMigrations: async () => ['0_own', ...NAMES],
  getMigrationName: (name) => name,
  getMigration: async (name) =>
    name === '0_own'
      ? {
          up: (knex) => knex.schema.createTable('own', (table) => table.increments()),
          down: (knex) => knex.schema.dropTable('own'),
        }
      : migration(name),
};

onEachDatabase(
  'setting up',
  (t) => {
    async function ownObjects() {
      const names = t.postgres
        ? await t.knex.raw(
            `select relname as name from pg_class where relnamespace = 'public'::regnamespace union select proname from pg_proc where pronamespace = 'public'::regnamespace`,
          )
        : { rows: await t.knex('sqlite_master').select('name') };
      return names.rows.map(({ name }) => name).filter((name) => name.startsWith('rdux'));
    }

    it('migrates up, down and up again through Knex', async () => {
      await t.knex.migrate.latest({ migrationSource });
      await t.runtime().perform(noop);
      await t.knex.migrate.rollback({ migrationSource }, true);
      expect(await ownObjects()).to.deep.equal([]);
      await t.knex.migrate.latest({ migrationSource });
      expect((await t.runtime().perform(noop)).ok).to.equal(true);
    });

    it('mixes runtime.migrate() and Knex in either order, and keeps the records', async () => {
      const runtime = t.runtime();
      await runtime.migrate();
      await runtime.perform(noop);
      expect(await t.knex.schema.hasTable('knex_migrations')).to.equal(false);
      await t.knex.migrate.latest({ migrationSource });
      await runtime.migrate();
      expect((await t.knex.migrate.latest({ migrationSource }))[1]).to.deep.equal([]);
      expect(await t.statuses()).to.deep.equal(['noop ok']);
    });

    it('lets several instances migrate at once', async () => {
      await Promise.all(times(3, () => t.runtime({ knex: t.connect() }).migrate()));
      expect(await t.knex('rdux_migrations').pluck('name')).to.have.members(NAMES);
    });

    it('says what to do about missing or outdated tables, and runs no performer', async () => {
      let calls = 0;
      const runtime = t.runtime();
      const advice = /rdux install:migrations.*knex migrate:latest/;
      const counted = [{}, { writeAhead: false }, { transaction: false }].map((more, n) =>
        action(`a${n}`, () => ok(calls++), more),
      );
      for (const performer of counted)
        await refused(runtime.perform(performer), 'TABLES_MISSING', advice);
      await refused(runtime.actions.find(), 'TABLES_MISSING', advice);
      await migration('actions').up(t.knex);
      await refused(runtime.perform(counted[0]), 'TABLES_MISSING', advice);
      expect(calls).to.equal(0);
      await t.runtime().migrate();
      expect((await runtime.perform(counted[0])).ok).to.equal(true);
    });

    it("runs a query with none of rdux's tables", async () => {
      const query = defineQuery({
        name: 'q',
        call: async (_payload, { db }) => ok(await db.first(db.raw('1 as one'))),
      });
      expect((await t.runtime().perform(query)).val).to.deep.equal({ one: 1 });
      expect(await ownObjects()).to.deep.equal([]);
    });

    it("says what to do when the database can't be reached, and runs no performer", async () => {
      const connection = t.postgres
        ? `postgres://user:hunter2@127.0.0.1:${await freePort()}/db`
        : { filename: join(scratch, 'no/such/folder') };
      let calls = 0;
      const runtime = t.runtime({ knex: t.connect({ connection }) });
      const error = await refused(
        runtime.perform(action('a', () => ok(calls++))),
        'DATABASE_UNAVAILABLE',
        /Check that it is running/,
      );
      expect([
        error.status,
        calls,
        error.cause instanceof Error,
        error.message.includes('hunter2'),
      ]).to.deep.equal([503, 0, true, false]);
    });

    it('closes only a Knex instance that it made', async () => {
      await t.runtime().close();
      await t.knex.raw('select 1');
      const own = t.runtime({ knex: t.config });
      await own.migrate();
      await own.close();
      expect(own.db.client.pool).to.equal(undefined);
    });

    describe('with no `knex` option', () => {
      const [cwd, env] = [process.cwd(), { ...process.env }];
      beforeEach(() => {
        process.chdir(mkdtempSync(join(scratch, 'app-')));
        delete process.env.DATABASE_URL;
      });
      afterEach(() => {
        process.chdir(cwd);
        process.env = { ...env };
      });

      async function expectSharedDatabase() {
        await t.runtime().migrate();
        await t.runtime({ knex: undefined }).perform(noop);
        expect(await t.statuses()).to.deep.equal(['noop ok']);
      }

      it('reads the knexfile by NODE_ENV, ahead of DATABASE_URL', async () => {
        writeFileSync(
          'knexfile.js',
          `module.exports = ${JSON.stringify({ development: { client: 'mysql' }, staging: t.config })}`,
        );
        Object.assign(process.env, { NODE_ENV: 'staging', DATABASE_URL: 'mysql://nowhere' });
        await expectSharedDatabase();
        process.env.NODE_ENV = 'other';
        await refused(() => createRdux(), 'INVALID_CONFIG', /no settings for 'other'/);
      });

      it('reads DATABASE_URL', async () => {
        process.env.DATABASE_URL = t.postgres
          ? t.config.connection
          : `sqlite:${t.config.connection.filename}`;
        await expectSharedDatabase();
      });

      it('falls back on a self-migrating file, but not in production', async () => {
        const runtime = t.runtime({ knex: undefined });
        expect((await runtime.actions.find()).items).to.deep.equal([]);
        expect(
          (await Promise.all(times(3, () => runtime.perform(noop)))).map(({ ok }) => ok),
        ).to.deep.equal([true, true, true]);
        expect(t.logs).to.deep.equal([
          'info: rdux: No database is configured, so actions are recorded in ./rdux.sqlite3.',
        ]);
        process.env.NODE_ENV = 'production';
        await refused(() => createRdux(), 'INVALID_CONFIG', /refused in production/);
      });
    });
  },
  { migrate: false },
);

describe('an unsupported client', () => {
  it('is refused at once, by name', async () => {
    await refused(
      () => createRdux({ knex: { client: 'mysql2', connection: {} } }),
      'UNSUPPORTED_CLIENT',
      /'mysql2'.*Use 'pg'/,
    );
    await refused(
      () => createRdux({ knex: createKnex({ client: 'cockroachdb' }) }),
      'UNSUPPORTED_CLIENT',
      /'cockroachdb'/,
    );
  });
});
