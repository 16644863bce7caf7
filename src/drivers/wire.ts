import type { Row, Sql } from '../sql/sql';

/** The driver's own connection object. */
export type Connection = object;

export interface Statement {
  text: string;
  values: readonly unknown[];
  /** Whether rows are wanted, or only their count. */
  reads: boolean;
  /** Nothing is held yet, so a locked database is worth waiting for. `briefly` where that is in doubt. */
  patient: boolean | 'briefly';
  prepare: boolean;
  /** On PostgreSQL, the answer's values are the database's own text. */
  verbatim?: boolean;
  unchanged?: Deferred['unchanged'];
  onRow?: Deferred['onRow'];
}

/** A statement whose answer no one needs, so that it can travel with the next. */
export interface Deferred {
  statement: Sql;
  /** The error for when it changes no row. */
  unchanged?: () => Error;
  /** With `unchanged`: a row counts only where this is not null. Empty for a procedure, which checks for itself. */
  proof?: string;
  /** Called if it gives a row, on PostgreSQL. It may not be, so silence must prove nothing. */
  onRow?: () => void;
}

export interface Response {
  rows: Row[];
  count: number;
}

/** What the app asks of a transaction that it begins. */
export interface TransactionWishes {
  isolation?: string;
  readOnly?: boolean;
}

/** A stream or cursor, which keeps its connection busy while it is read. */
export interface Reading {
  finished: Promise<void>;
  /** Resolves once another statement can run. Rejects if that will never be. */
  giveWay(): Promise<void>;
  /** Ends it with `error`, and fetches no more. */
  abort(error: Error): void;
}

export type Trouble = 'unavailable' | 'read-only' | 'aborted' | 'missing-table' | 'denied';

/** What rdux needs of pg, sqlite3 or better-sqlite3. */
export interface Wire {
  /** Runs them in order, up to the first error, and gives the last one's answer. */
  execute(connection: Connection, statements: readonly Statement[]): Promise<Response>;
  /** Of a connection that the app may have begun one on. */
  transactionStatus(connection: Connection): Promise<'none' | 'open' | 'aborted'>;
  /** After an error: did the database end the transaction on its own? */
  droppedTransaction(connection: Connection): Promise<boolean>;
  /** Cancels what runs on the connection, until that has `ended`. False where it can't be trusted after. */
  cancel(connection: Connection, ended: Promise<unknown>): Promise<boolean>;
  /** After a rollback that failed: makes sure that no one else gets an open transaction. */
  abandon(connection: Connection, reason: unknown): void;
  classify(error: unknown): Trouble | undefined;
  /** Whether the database turned down these values, as a constraint or a trigger does, and is itself well. */
  refusedValues(error: unknown): boolean;
}
