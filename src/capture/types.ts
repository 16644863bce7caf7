import type { Driver } from '../drivers/driver';
import type { Executor, Sql } from '../sql/sql';
import type { Column } from '../tables/columns';
import type { Scope } from '../transactions/scope';

export interface CaptureOptions {
  /** Never stored, so an undo that needs one is refused. Secret-looking names are hidden anyway. */
  hide?: readonly string[];
  /** Stored so that undo can restore them, and shown nowhere. */
  keep?: readonly string[];
  /** A change of these alone is not recorded, and they never stand in the way of an undo. */
  ignore?: readonly string[];
  /** Default false. True has the database refuse a write outside an action or `enableWrites`. */
  strict?: boolean;
}

/** With the columns' names as the database has them. */
export type Settings = Required<CaptureOptions>;

/** One of the app's tables. */
export interface TableState {
  /** As `rdux_changes` has it: `tasks`, or `app.tasks`. */
  name: string;
  /** The columns of its primary key. None where it has none. */
  key: string[];
  coverage: 'captured' | 'left out' | 'uncovered';
  /** Set where it is captured. */
  settings?: Settings;
  /** Why its triggers need to be made again, if they do. `misses` where changes go unrecorded meanwhile. */
  stale?: { reason: string; misses: boolean };
}

export type Rows = Pick<Executor, 'rows'>;

/** What differs between the databases. */
export interface Triggers {
  /** Makes a table's triggers, in place of any that it has. */
  install(scope: Scope, table: TableState, settings: Settings): Promise<void>;
  remove(scope: Scope, table: string): Promise<void>;
  /** All the app's tables, or the one of that name. It only reads. */
  survey(executor: Rows, name?: string): Promise<TableState[]>;

  /** The text that a trigger would store for `value`, an expression of the column's type. */
  textOf(column: Column, value: Sql): Sql;
  /** A stored text in the form that the database's `Codec` has, in which equal values are equal. */
  toCodecText(stored: string): string;
  /** The `rowKey` of the row with these values, which are expressions of the columns' types. */
  rowKeyOf(key: readonly { column: Column; value: Sql }[]): Sql;

  /** Puts what the transaction writes from here on down to an action, or to none. */
  attribute(actionId: string | null): Sql[];
  /** An expression: a JSON array of the uncovered tables that the transaction has written to. */
  uncoveredWrites: Sql;
  /** Where it is set, it runs before an action's first write, with the write lock held. */
  prepare?(scope: Scope): Promise<void>;
  /** Where it is set, it keeps the triggers in order from now on, as the app's Knex alters tables. */
  watch?(driver: Driver): void;
  /** To be sent before a transaction that has called `attribute` commits. */
  beforeCommit: Sql[];
}
