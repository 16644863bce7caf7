import type { Knex } from 'knex';
import { RduxError } from '../errors';
import { postgres } from './postgres';
import type { Sql } from './sql';
import { sqlite } from './sqlite';

export type Row = Record<string, unknown>;

/** The driver's own connection object. */
export type Connection = object;

export interface Statement {
  text: string;
  values: readonly unknown[];
  /** Whether rows are wanted, or only their count. */
  reads: boolean;
  /** Nothing is held yet, so a locked database is worth waiting for. */
  patient: boolean;
  prepare: boolean;
  unchanged?: Deferred['unchanged'];
}

/** A statement whose answer no one needs, so that it can travel with the next. */
export interface Deferred {
  statement: Sql;
  /** The error for when it changes no row. */
  unchanged?: () => Error;
}

export interface Response {
  rows: Row[];
  count: number;
}

/** Held until the transaction ends. */
export interface Lock {
  name: string;
  shared?: boolean;
}

/** What differs between PostgreSQL and SQLite. */
export interface Dialect {
  name: 'postgres' | 'sqlite';
  /** One transaction writes at a time, and all other writers wait for it. */
  singleWriter: boolean;
  columnTypes: Record<'uuid' | 'json' | 'time' | 'serial', string>;
  /** The database's clock, in milliseconds since 1970. */
  now: Sql;
  forUpdate: Sql;
  skipLocked: Sql;
  /** Lets an insert give an id that the database would otherwise insist on making. */
  overridingIdentity: Sql;

  render(statement: Sql, mustChange: boolean): string;
  /** Runs them in order, up to the first error, and gives the last one's answer. */
  execute(
    connection: Connection,
    statements: readonly Statement[],
    client: Knex.Client,
  ): Promise<Response>;
  /** After an error: did the database end the transaction on its own? */
  droppedTransaction(connection: Connection, client: Knex.Client): Promise<boolean>;
  /** After a rollback that failed: makes sure that no one else gets an open transaction. */
  abandon(connection: Connection, reason: unknown): void;
  classify(error: unknown): 'unavailable' | 'aborted' | 'missing-table' | undefined;

  begin: Sql;
  lock(lock: Lock): Sql | undefined;
  /** A number above all earlier ones. Under `lock`, the numbers follow the order of commits. */
  nextCommitOrder(lock?: string): Sql;
  tableExists(name: string): Sql;
  /** A JSON object with one member, whose value is in `column`. */
  jsonObject(key: string, column: string): Sql;
  /** Whether the JSON in `column` contains `value`, in the sense of PostgreSQL's `@>`. */
  contains(column: string, value: unknown): Sql;
}

export function dialectOf(knex: Knex): Dialect {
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
