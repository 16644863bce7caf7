// Looking at an app's database, without changing or creating anything.
import { existsSync } from 'node:fs';
import { dirname, extname, resolve } from 'node:path';
import type { Knex } from 'knex';
import type { Core } from '../actions/core';
import { neverSelfMigrate } from '../database/connect';
import { MIGRATIONS } from '../database/schema';
import { nameInDatabase } from '../drivers/knex-names';
import { sqliteFileOf } from '../drivers/sqlite-file';
import { RduxError } from '../errors';
import type { Runtime } from '../runtime/types';
import { identifier, join, raw, sql, type Row, type Sql } from '../sql/sql';
import { columnsOf } from '../tables/columns';
import { ambientRuntime, loadApp } from './app-module';
import { stemOf, type Project } from './project';

// A migration may hold a table for a long time.
const LOCK_PATIENCE = raw(`set local lock_timeout = '5s'`);

/** The app's runtime, or else one on the project's database. Neither migrates by itself. */
export async function runtimeToInspect(project?: Project, module?: string): Promise<Runtime> {
  neverSelfMigrate();
  return module ? (await loadApp(module)).runtime : ambientRuntime(project && configOf(project));
}

/** Runs `task` in a transaction in which the database itself refuses writes. */
export async function reading<T>({ database }: Core, task: () => Promise<T>): Promise<T> {
  const file = sqliteFileOf(database.driver);
  if (file !== undefined && !existsSync(file))
    throw new RduxError('DATABASE_UNAVAILABLE', `There is no database file ${resolve(file)}.`);
  return database.transaction(
    async (scope) => {
      if (database.dialect.name === 'postgres') await scope.run(LOCK_PATIENCE);
      return task();
    },
    { readOnly: true },
  );
}

export function readRows(core: Core, statement: Sql): Promise<Row[]> {
  return reading(core, () => core.database.rows(statement));
}

/** The files of the app's own migrations that Knex has not run. rdux's have a ledger of their own. */
export async function pendingMigrations(core: Core, project: Project): Promise<string[]> {
  const { database } = core;
  const settings = project.config?.migrations ?? {};
  const { tableName = 'knex_migrations', schemaName, loadExtensions, migrationSource } = settings;
  const rdux = [...MIGRATIONS.keys()].map((name) => project.rduxMigration(name));
  const files = project.migrationFiles.filter(
    (file) => !rdux.includes(file) && (loadExtensions?.includes(extname(file)) ?? true),
  );
  if (migrationSource || files.length === 0) return [];
  const ledger = [schemaName ?? [], tableName.split('.')]
    .flat()
    .map((part) => nameInDatabase(database.driver, part));
  const rows = await reading(core, async () =>
    (await columnsOf(database, database.dialect, ledger.join('.'))).length === 0
      ? []
      : database.rows(sql`select name from ${join(ledger.map(identifier), '.')}`),
  );
  // The same migration may be `.ts` here, and have run as `.js`.
  const run = new Set(rows.map(({ name }) => stemOf(name as string)));
  return files.filter((file) => !run.has(stemOf(file)));
}

/** Knex's command line works in the knexfile's folder, so a SQLite file is relative to that. */
function configOf({ config, knexfile = '' }: Project): Knex.Config | undefined {
  const connection = config?.connection as Knex.Sqlite3ConnectionConfig | undefined;
  if (!connection?.filename || /^(:|file:)/.test(connection.filename)) return config;
  const filename = resolve(dirname(knexfile), connection.filename);
  return { ...config, connection: { ...connection, filename } };
}
