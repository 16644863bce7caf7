import { expect } from 'chai';
import createKnex from 'knex';
import { createRdux } from 'rdux';
import { Child } from './child';
import { targets } from './databases';

/** A fresh database with rdux's tables and `items`, and everything that a test opens on it. */
class Fixture {
  target;
  config;
  knex;
  logs;
  cleanups;

  constructor(target) {
    this.target = target;
  }

  get postgres() {
    return this.target.postgres;
  }

  get logger() {
    const at = (level) => (message) => this.logs.push(`${level}: ${message}`);
    return { info: at('info'), warn: at('warn'), error: at('error') };
  }

  async open({ migrate }) {
    this.logs = [];
    this.cleanups = [];
    this.config = await this.target.emptyDatabase();
    this.knex = this.connect();
    if (!this.postgres) await this.knex.raw('pragma journal_mode = wal');
    if (!migrate) return;
    await this.runtime().migrate();
    await this.knex.schema.createTable('items', (table) => {
      table.increments();
      table.string('name').unique();
      table.integer('value');
    });
  }

  async close() {
    const failures = [];
    for (const cleanup of this.cleanups.reverse())
      await cleanup()?.catch?.((error) => failures.push(error));
    if (failures.length > 0) throw failures[0];
  }

  onClose(cleanup) {
    this.cleanups.push(cleanup);
  }

  connect(overrides = {}) {
    const knex = createKnex({ ...this.config, log: { warn() {} }, ...overrides });
    this.onClose(async () => {
      const { pool } = knex.client;
      for (let wait = 0; pool?.numUsed?.() > 0 && wait < 100; wait++)
        await new Promise((go) => setTimeout(go, 10));
      expect(pool?.numUsed?.() ?? 0, 'leaked connections').to.equal(0);
      await knex.destroy();
    });
    return knex;
  }

  /** A connection URL whose sessions start with these settings. PgBouncer would refuse it. */
  urlWith(settings) {
    const url = new URL(this.config.connection);
    const flags = Object.entries(settings).map(
      ([name, value]) => `-c ${name}=${value.replaceAll(' ', '\\ ')}`,
    );
    url.searchParams.set('options', flags.join(' '));
    return url.href;
  }

  runtime(options = {}) {
    const preparedStatements = Boolean(process.env.TEST_PREPARED);
    const runtime = createRdux({
      knex: this.knex,
      logger: this.logger,
      preparedStatements,
      ...options,
    });
    this.onClose(runtime.close);
    return runtime;
  }

  /** Another OS process on this database, with the definitions of `module` registered. */
  async child(module, options = {}) {
    const child = new Child(this.config, module, options);
    this.onClose(() => child.kill());
    await child.call('ready');
    return child;
  }

  names() {
    return this.knex('items').orderBy('id').pluck('name');
  }

  async count(table, where = {}) {
    const [{ count }] = await this.knex(table).where(where).count({ count: '*' });
    return Number(count);
  }

  /** Every action, oldest first. */
  async actions(filter = {}) {
    return (await this.runtime().actions.find({ order: 'oldest', limit: 1000, ...filter })).items;
  }

  async statuses() {
    return (await this.actions()).map(({ name, status }) => `${name} ${status}`);
  }

  /** All that is in rdux's tables, as text. */
  async dump() {
    const tables = this.postgres
      ? this.knex('pg_tables').where({ schemaname: 'public' }).pluck('tablename')
      : this.knex('sqlite_master').where({ type: 'table' }).pluck('name');
    const own = (await tables)
      .filter((name) => name.startsWith('rdux_') && name !== 'rdux_leases')
      .sort();
    expect(own).to.include('rdux_actions');
    const rows = [];
    for (const name of own)
      rows.push((await this.knex(name)).map((row) => JSON.stringify(row)).sort());
    return rows.flat().join('\n');
  }
}

/** `describe`, once for each database. */
export function onEachDatabase(title, body, { migrate = true, among = targets } = {}) {
  for (const target of among) {
    describe(`${title} (${target.name})`, () => {
      const fixture = new Fixture(target);
      beforeEach(() => fixture.open({ migrate }));
      afterEach(() => fixture.close());
      body(fixture);
    });
  }
}

/** For what only PostgreSQL has. */
export function onPostgres(title, body) {
  onEachDatabase(title, body, { among: targets.filter(({ postgres }) => postgres) });
}

export const throughPgBouncer = Boolean(process.env.TEST_PGBOUNCER);
