// A row's state at a point in its history, from the changes before it or from those after it.
import type { Core } from '../../actions/core';
import { isTextual } from '../../sql/conditions';
import { identifier, join, raw, sql, type Sql } from '../../sql/sql';
import { tableIdentifier } from '../../tables/columns';
import { NO_SETTINGS } from '../setup/registry';
import { treatmentOf } from '../setup/secret-columns';
import {
  changesTable,
  HIDDEN,
  isHidden,
  type StoredChange,
  type StoredRow,
  type StoredValue,
} from '../stored';
import { triggersFor } from '../triggers';
import type { RowRef } from './keys';
import { along, CHANGE_ID, idIs, rowPath } from './walks';

/** A column's value, and the change that has it. With none, it is the table's own. */
interface Sourced {
  value: StoredValue;
  from?: StoredChange;
}

/** Null where there was no such row. */
export type State = Map<string, Sourced> | null;

const PAGE = 500;

export async function storedChange({ database }: Core, id: unknown): Promise<StoredChange | null> {
  if (!isTextual(id) || !CHANGE_ID.test(String(id))) return null;
  const [row] = await database.rows(changesTable.select(idIs('=', id)));
  return row ? changesTable.parse(row) : null;
}

export async function changesOf(
  { database }: Core,
  { table, rowKey }: RowRef,
  conditions: Sql[],
  order: { newestFirst: boolean; size: number },
): Promise<StoredChange[]> {
  const path = rowPath(database.dialect, table.name, rowKey);
  return (await database.rows(along(path, conditions, order))).map(changesTable.parse);
}

/** Whatever happens to it now is recorded. */
export async function isWatched({ table }: RowRef): Promise<boolean> {
  const state = table.isLive ? await table.state() : undefined;
  return state?.coverage === 'captured' && !state.stale?.misses;
}

/** The row as it is now, in the form in which it would be stored. */
export async function liveRow(
  { database }: Core,
  { table, where }: RowRef,
): Promise<StoredRow | null> {
  const triggers = triggersFor(database.dialect);
  const columns = [...table.columns.values()];
  const texts = columns.map(
    (column, at) => sql`${triggers.textOf(column, identifier(column.name))} as ${raw(`c${at}`)}`,
  );
  const [row] = await database.rows(
    sql`select ${join(texts)} from ${tableIdentifier(table.name)} where ${where} limit 1`,
  );
  if (!row) return null;
  const settings = (await table.state())?.settings ?? NO_SETTINGS;
  return Object.fromEntries(
    columns.map((column, at): [string, StoredValue] => {
      const text = row[`c${at}`] as string | null;
      const treatment = treatmentOf(column, settings);
      if (text === null || treatment === 'plain') return [column.name, text];
      return [column.name, treatment === 'keep' ? [text] : HIDDEN];
    }),
  );
}

export function begins({ type }: StoredChange): boolean {
  return type === 'insert' || type === 'move_in';
}

export function ends({ type }: StoredChange): boolean {
  return type === 'delete' || type === 'move_out';
}

export function wasErased({ value, from }: Sourced): boolean {
  return isHidden(value) && from?.erased === true;
}

export function applied(state: State, change: StoredChange): State {
  if (ends(change)) return null;
  return new Map([...(begins(change) ? [] : (state ?? [])), ...sourced(change.afterRow, change)]);
}

/**
 * The state after the change `lastId`, by undoing the later ones. Undefined where that would have to
 * start from the row as it is now, and that can't be trusted.
 */
export async function rewound(core: Core, row: RowRef, lastId: number): Promise<State | undefined> {
  // Read first, so that any write that it shows is among the changes, and is undone.
  const live = (await isWatched(row)) ? await liveRow(core, row) : undefined;
  const earlier = new Map<string, Sourced>();
  for (let after = lastId, more = true; more;) {
    const page = await changesOf(core, row, [idIs('>', after)], { newestFirst: false, size: PAGE });
    for (const change of page) {
      if (begins(change)) return after === lastId ? null : undefined;
      for (const [name, cell] of sourced(change.beforeRow, change))
        if (!earlier.has(name)) earlier.set(name, cell);
      if (ends(change)) return new Map([...sourced(change.beforeRow, change), ...earlier]);
      after = change.id;
    }
    more = page.length === PAGE;
  }
  if (live) return new Map([...sourced(live), ...earlier]);
  if (live === undefined || earlier.size === 0) return live;
  // It was removed with no record.
  return undefined;
}

function sourced(row: StoredChange['afterRow'], from?: StoredChange): [string, Sourced][] {
  return Object.entries(row ?? {}).map(([name, value]) => [name, { value, from }]);
}
