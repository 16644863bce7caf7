import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { knex as createKnex, type Knex } from 'knex';
import { unsupportedClient } from '../drivers/failures';
import { messageOf, RduxError } from '../errors';
import type { Log } from '../logger';
import { isObject, requireConfig } from '../validation';
import { findKnexfile, isInstalled, pickEnvironment, readKnexfile } from './knexfile';

interface Connected {
  knex: Knex;
  /** rdux made the instance, so it is rdux's to destroy. */
  owned: boolean;
  selfMigrating: boolean;
}

const DRIVERS = new Map([
  ['pg', 'pg'],
  ['postgres', 'pg'],
  ['postgresql', 'pg'],
  ['sqlite', 'sqlite3'],
  ['sqlite3', 'sqlite3'],
  ['better-sqlite3', 'better-sqlite3'],
]);

export const DEFAULT_FILE = 'rdux.sqlite3';

let maySelfMigrate = true;

/** For a program that must only read, though it may load an app's module that makes a runtime. */
export function neverSelfMigrate(): void {
  maySelfMigrate = false;
}

/** The `knex` option, else the knexfile, else `DATABASE_URL`, else a file of rdux's own. */
export function connect(option: Knex | Knex.Config | undefined, log: Log): Connected {
  if (typeof option === 'function') {
    requireConfig(
      !option.isTransaction,
      '`knex` is a transaction. Give rdux the Knex instance, and `perform` the `trx` option.',
    );
    return { knex: option, owned: false, selfMigrating: false };
  }
  const config = option ?? ambientConfig();
  if (config !== undefined) return { knex: open(config), owned: true, selfMigrating: false };

  requireConfig(
    process.env.NODE_ENV !== 'production',
    'No database is configured. Pass `knex`, add a knexfile, or set DATABASE_URL: ' +
      `the ${DEFAULT_FILE} default is refused in production.`,
  );
  const knex = open(sqliteConfig(resolve(DEFAULT_FILE)));
  log.info(`No database is configured, so actions are recorded in ./${DEFAULT_FILE}.`);
  return { knex, owned: true, selfMigrating: maySelfMigrate };
}

export function installedSqliteDriver(): string | undefined {
  return ['better-sqlite3', 'sqlite3'].find(
    (name) => hasDriver(name) ?? isInstalled(name, resolve('app.js')),
  );
}

export function sqliteConfig(filename: string): Knex.Config {
  const client = installedSqliteDriver() ?? 'better-sqlite3';
  return { client, connection: { filename }, useNullAsDefault: true };
}

function ambientConfig(): Knex.Config | undefined {
  const knexfile = findKnexfile(process.cwd());
  if (knexfile) return pickEnvironment(readKnexfile(knexfile), knexfile);
  const url = process.env.DATABASE_URL;
  if (!url) return undefined;
  const [, scheme, rest = ''] = /^([\w+-]+):(?:\/\/)?(.*)$/.exec(url) ?? [];
  requireConfig(scheme, 'DATABASE_URL must start with postgres:// or sqlite:.');
  return /^(sqlite3?|file)$/.test(scheme)
    ? sqliteConfig(rest)
    : { client: scheme, connection: url };
}

function open(config: Knex.Config): Knex {
  const client = isObject(config as unknown) ? (config.client ?? config.dialect) : undefined;
  requireConfig(client, '`knex` must be a Knex instance, or a Knex config with a `client`.');
  if (typeof client !== 'string') return createKnex(config);
  const driver = DRIVERS.get(client);
  if (!driver) throw unsupportedClient(client);
  // Asked first where that is possible, since Knex would print a page of its own.
  if (hasDriver(driver) === false) throw driverMissing(driver);
  try {
    return createKnex(config);
  } catch (cause) {
    throw messageOf(cause).includes('npm install') ? driverMissing(driver, cause) : cause;
  }
}

/** Knex loads the driver, so it must be in Knex's reach. Undefined in a bundle, which has no files. */
function hasDriver(name: string): boolean | undefined {
  try {
    const load = createRequire(__filename);
    const knexFile = load.resolve('knex');
    return knexFile in load.cache ? isInstalled(name, knexFile) : undefined;
  } catch {
    return undefined;
  }
}

function driverMissing(driver: string, cause?: unknown): RduxError {
  const message = `The database driver is not installed. Run \`npm install ${driver}\`.`;
  return new RduxError('DRIVER_MISSING', message, { cause });
}
