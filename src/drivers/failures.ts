import { codeOf, messageOf, RduxError } from '../errors';
import type { Trouble } from './wire';

/** The error of one of rdux's own statements, with its cause and its remedy in words. */
export function explain(trouble: Trouble | undefined, cause: unknown): unknown {
  const isOwnTable = messageOf(cause).includes('rdux_');
  switch (trouble) {
    case 'unavailable':
      return databaseUnavailable(cause);
    case 'read-only':
      return databaseReadOnly(cause);
    case 'aborted':
      return transactionAborted(cause);
    case 'missing-table':
      return isOwnTable ? tablesMissing(cause) : cause;
    case 'denied':
      return isOwnTable ? grantMissing(messageOf(cause), cause) : cause;
    default:
      return cause;
  }
}

/** The error, and those that Drizzle, Objection or rdux have wrapped in it. */
export function causesOf(error: unknown): unknown[] {
  const causes = [];
  for (let inner = error; inner && causes.length < 10;) {
    causes.push(inner);
    const { cause, nativeError } = inner as { cause?: unknown; nativeError?: unknown };
    inner = nativeError ?? cause;
  }
  return causes;
}

export function conflictIn(error: unknown): 'deadlock' | 'serialization' | undefined {
  const codes = causesOf(error).map(codeOf);
  if (codes.includes('40P01')) return 'deadlock';
  return codes.includes('40001') ? 'serialization' : undefined;
}

export function isNullRefused(error: unknown): boolean {
  return codeOf(error) === '23502' || messageOf(error).includes('NOT NULL constraint failed');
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

function databaseReadOnly(cause: unknown): RduxError {
  return new RduxError(
    'DATABASE_UNAVAILABLE',
    `The database is read-only (${messageOf(cause)}). Check that rdux is connected to the ` +
      'primary and not to a replica, and that the transaction may write.',
    { cause },
  );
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

export function grantMissing(what: string, cause?: unknown): RduxError {
  return new RduxError(
    'GRANT_MISSING',
    `The database role lacks a grant (${what}). It needs select, insert, update and delete on ` +
      "rdux's tables, and `grant usage on sequence rdux_commit_order`.",
    { cause },
  );
}

export function unsupportedClient(name: string): RduxError {
  return new RduxError(
    'UNSUPPORTED_CLIENT',
    `The Knex client '${name}' is not supported. Use 'pg', 'sqlite3' or 'better-sqlite3'.`,
  );
}
