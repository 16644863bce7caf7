// What rdux knows of Knex's insides: an instance is a function over `context.client`, the client
// finds a connection and runs a query on it, and a runner takes one builder through those steps.
import type { Transform } from 'node:stream';
import type { Knex } from 'knex';
import type { Connection } from './wire';

declare const OPAQUE: unique symbol;

/** A Knex client. Outside this folder it can only be handed on. */
export interface Client {
  readonly [OPAQUE]: true;
}

export type Container = (trx: Knex.Transaction) => unknown;

export interface TransactionConfig {
  isolationLevel?: string;
  readOnly?: boolean;
  connection?: Connection;
}

export interface Runner {
  client: Insides;
  connection?: Connection;
  query: (statement: { sql: string }) => Promise<unknown>;
  ensureConnection: (run: unknown, streaming?: object) => Promise<unknown>;
}

export interface Insides extends Client, NodeJS.EventEmitter {
  dialect: string;
  driverName: string;
  driver?: object;
  config: Knex.Config & { connectionPool?: object };
  pool?: object;
  transacting?: boolean;
  /** Set on a client that rdux derived: the app's own, which it stands on. */
  [ROOT]?: Insides;
  /** Its place is settled, so it is not routed again. A string, so that Knex's clones keep it. */
  rduxPlaced?: boolean;
  acquireConnection: () => Promise<Connection>;
  releaseConnection: (connection: Connection) => Promise<void>;
  /** Knex sends its own `commit` and `rollback` as plain text. */
  query: (connection: Connection, query: string | { sql: string }) => Promise<unknown>;
  stream: (
    connection: Connection,
    query: { sql: string },
    stream: Transform,
    options: unknown,
  ) => Promise<unknown>;
  runner: (builder: { _connection?: Connection; _timeout?: number }) => Runner;
  transaction: (container: Container, config?: TransactionConfig, outer?: Outer | null) => unknown;
  queryBuilder: () => Knex.QueryBuilder;
  raw: (text: string, values: readonly unknown[]) => unknown;
  destroy: (...args: unknown[]) => unknown;
  initializePool: (...args: unknown[]) => unknown;
}

/** What a nested transaction asks of the one around it. */
export interface Outer {
  isCompleted(): boolean;
  _lastChild: Promise<unknown>;
  transactor?: Knex.Transaction;
}

const ROOT = Symbol('root');

export const insidesOf = (client: Client): Insides => client as Insides;

export const clientOf = (knex: Knex): Insides => knex.client as Insides;

export const rootOf = (client: Insides): Insides => client[ROOT] ?? client;

export const textOf = (query: string | { sql: string }): string =>
  typeof query === 'string' ? query : query.sql;

/** A client like `base`, which is the app's, but for the members in `own`. */
export function derive(base: Client, own: Partial<Insides>): Insides {
  const client = Object.create(base) as Insides;
  client[ROOT] = rootOf(insidesOf(base));
  return Object.assign(client, own);
}
