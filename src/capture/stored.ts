// The format of `rdux_changes`, which triggers write. It is stored, so it must never change.
import { Table } from '../sql/table';

/** It was not null, and was never stored or has been erased. */
export const HIDDEN = true;
/** The same, in `afterRow` of a move that also changed it. */
export const HIDDEN_ANEW = false;

/**
 * A column's value as the database's own text, which is the same in any session. In an array it is
 * kept for undo, and no reader may show it.
 */
export type StoredValue = string | null | [string] | typeof HIDDEN | typeof HIDDEN_ANEW;

/** By the columns' names in the database. */
export type StoredRow = Record<string, StoredValue>;

export interface StoredChange {
  /** A row's changes have theirs in the order in which they happened. */
  id: number;
  tableName: string;
  /** A `StoredRow` of the primary key's columns, as JSON. One row always has the same text. */
  rowKey: string;
  /**
   * An `update` has only the columns that changed. One that changes the key is stored twice, with the
   * whole row on both sides: as `move_out` under the old key, and then as `move_in` under the new.
   */
  type: 'insert' | 'update' | 'delete' | 'move_out' | 'move_in';
  /** A move's other `rowKey`. */
  otherKey: string | null;
  beforeRow: StoredRow | null;
  afterRow: StoredRow | null;
  /** The label of its table's `Layout` at the time. */
  layout: string;
  actionId: string | null;
  createdAt: Date;
  /** Each value that was not null is now `HIDDEN`. */
  erased: boolean | null;
}

export const changesTable = new Table<StoredChange>('rdux_changes', {
  id: 'number',
  tableName: 'text',
  rowKey: 'text',
  type: 'text',
  otherKey: 'text',
  beforeRow: 'json',
  afterRow: 'json',
  layout: 'text',
  actionId: 'text',
  createdAt: 'time',
  erased: 'boolean',
});

export function isHidden(value: StoredValue | undefined): value is boolean {
  return typeof value === 'boolean';
}

/** Also that of a kept value. */
export function textIn(value: Exclude<StoredValue, boolean>): string | null {
  return Array.isArray(value) ? value[0] : value;
}
