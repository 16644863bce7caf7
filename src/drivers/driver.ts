import type { Knex } from 'knex';
import { messageOf, RduxError } from '../errors';
import type { Dialect } from '../sql/dialect';
import { postgres } from '../sql/postgres';
import type { Sql } from '../sql/sql';
import { sqlite } from '../sql/sqlite';
import { pgWire } from './pg';
import { sqliteWire } from './sqlite';
import type { Connection, Deferred, Response, Statement, Wire } from './wire';

interface Execution {
  reads?: boolean;
  patient?: boolean;
  /** Run first, in the same round trip. */
  ahead?: readonly Deferred[];
}

/**
 * Runs rdux's own statements on Knex's connections but past its query builder, so that the app's
 * `wrapIdentifier` and `postProcessResponse` never touch them.
 */
export class Driver {
  readonly client: Knex.Client;
  readonly dialect: Dialect;
  readonly wire: Wire;

  constructor(
    readonly knex: Knex,
    private readonly prepare: boolean,
  ) {
    this.client = knex.client as Knex.Client;
    this.dialect = dialectOf(knex);
    this.wire = this.dialect === postgres ? pgWire : sqliteWire;
  }

  async execute(
    connection: Connection,
    statement: Sql,
    { reads = false, patient = false, ahead = [] }: Execution = {},
  ): Promise<Response> {
    const statements = ahead.map((one) => this.announce(one, false, false));
    statements.push(this.announce({ statement }, reads, patient));
    try {
      return await this.wire.execute(connection, statements, this.client);
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** The app's `knex.on('query')` sees rdux's statements too. */
  private announce(
    { statement, unchanged }: Deferred,
    reads: boolean,
    patient: boolean,
  ): Statement {
    const { values } = statement;
    const text = this.dialect.render(statement, unchanged !== undefined);
    this.client.emit('query', { method: 'raw', sql: text, bindings: values });
    return { text, values, reads, patient, prepare: this.prepare, unchanged };
  }

  private explain(cause: unknown): unknown {
    switch (this.wire.classify(cause)) {
      case 'unavailable':
        return databaseUnavailable(cause);
      case 'aborted':
        return transactionAborted(cause);
      case 'missing-table':
        return messageOf(cause).includes('rdux_') ? tablesMissing(cause) : cause;
      default:
        return cause;
    }
  }
}

export function databaseUnavailable(cause: unknown): RduxError {
  const message =
    cause instanceof Error && cause.name === 'KnexTimeoutError'
      ? 'No database connection came free in time. Check that it is running, and that no open ' +
        'transaction of your own is waiting for rdux: inside one, pass it as `trx`.'
      : `The database can't be reached (${messageOf(cause)}). ` +
        'Check that it is running, and the connection settings in your knexfile or DATABASE_URL.';
  return new RduxError('DATABASE_UNAVAILABLE', message, { cause });
}

export function transactionAborted(cause: unknown): RduxError {
  return new RduxError(
    'TRANSACTION_ABORTED',
    'An SQL error was caught, but it had already ended the transaction, so nothing was saved. ' +
      'Run a statement that may fail inside `ctx.db.transaction(...)` or a child action.',
    { cause },
  );
}

export function tablesMissing(cause?: unknown): RduxError {
  return new RduxError(
    'TABLES_MISSING',
    "rdux's tables are missing or out of date. " +
      'Run `npx rdux install:migrations`, then `npx knex migrate:latest`.',
    { cause },
  );
}

function dialectOf(knex: Knex): Dialect {
  const { dialect, driverName } = knex.client as Knex.Client;
  if (dialect === 'postgresql' && driverName === 'pg') return postgres;
  if (dialect === 'sqlite3') return sqlite;
  throw unsupportedClient(driverName === 'pg' ? dialect : driverName);
}

export function unsupportedClient(name: string): RduxError {
  return new RduxError(
    'UNSUPPORTED_CLIENT',
    `The Knex client '${name}' is not supported. Use 'pg', 'sqlite3' or 'better-sqlite3'.`,
  );
}
