import type { Sql } from './sql';

export const ISOLATIONS = ['read committed', 'repeatable read', 'serializable'] as const;

export type Isolation = (typeof ISOLATIONS)[number];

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

  /** With `proof`, the statement fails unless it changes a row for which that is not null. */
  render(statement: Sql, proof?: string): string;
  /** With no level, at the database's default. */
  begin(isolation?: Isolation): Sql;
  /** Begins a transaction in which the database refuses writes, and undoes that once it has ended. */
  readOnly: { begin: Sql[]; after?: Sql };
  /** Undefined where there is nothing to take. Its answer has the transaction's `isolation`. */
  lock(locks: readonly Lock[]): Sql | undefined;
  /** Begins the transaction anew, and so takes a new snapshot, without letting go of its locks. */
  beginAgain(locks: readonly Lock[]): Sql[];
  /** A number above all earlier ones. Under `lock`, the numbers follow the order of commits. */
  nextCommitOrder(lock?: string): Sql;
  tableExists(name: string): Sql;
  /** A JSON object with one member, whose value is in `column`. */
  jsonObject(key: string, column: string): Sql;
  /** The JSON `array`, with `item` at `index`. */
  withItem(array: Sql, index: number, item: unknown): Sql;
  /** Whether the JSON in `column` contains `value`, in the sense of PostgreSQL's `@>`. */
  contains(column: string, value: unknown): Sql;
}
