import type { Sql } from './sql';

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
