import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../actions/core';
import type { Untyped } from '../../record';
import { showerOf, type ShowIn } from '../shown';
import { HIDDEN_ANEW, type StoredChange, type StoredRow } from '../stored';
import { filtersFor } from './filters';
import { parseRowKey } from './keys';
import { neighboursOf, type Neighbours } from './neighbours';
import { knownTable, type KnownTable } from './table';

/** One inserted, updated or deleted row of a captured table. */
export interface Change {
  /** Digits. A row's changes have theirs in the order in which they happened. */
  id: string;
  table: string;
  /** The primary key, as in `{ id: 7 }`. */
  key: Record<string, Untyped>;
  type: 'insert' | 'update' | 'delete';
  /** Null for an insert. An update has only the columns that changed. */
  before: Record<string, Untyped> | null;
  /** Null for a delete. */
  after: Record<string, Untyped> | null;
  /** Null where it was made outside any action. */
  actionId: string | null;
  createdAt: Date;
}

export async function present(
  core: Core,
  changes: StoredChange[],
  known?: KnownTable,
): Promise<Change[]> {
  const showers = new Map<string, ShowIn>();
  const neighbours = new Map<StoredChange, Neighbours>();
  for (const name of new Set(changes.map(({ tableName }) => tableName))) {
    const table = known ?? (await knownTable(core, name));
    showers.set(name, showerOf(core, table));
    const its = changes.filter(({ tableName }) => tableName === name);
    for (const [change, rest] of await neighboursOf(core, table, its)) neighbours.set(change, rest);
  }
  const filterOf = await filtersFor(core, changes);

  return changes.map((change) => {
    const { id, tableName, type, actionId, createdAt } = change;
    const show = showers.get(tableName) as ShowIn;
    const filter = filterOf([change]);
    const key = parseRowKey(change.rowKey);
    const { beside, isUnnamed } = neighbours.get(change) ?? {};
    const changed = changedColumns(change);
    const side = (row: StoredRow | null): Change['before'] => {
      if (!row) return null;
      const part = Object.entries(row).filter(([name]) => changed?.has(name) ?? true);
      return show(Object.fromEntries(part), {
        filter,
        beside: { ...beside, ...key, ...row },
        isUnnamed,
      });
    };
    return {
      id: String(id),
      table: tableName,
      key: show(key, { filter }),
      type: type === 'insert' || type === 'delete' ? type : 'update',
      before: side(change.beforeRow),
      after: side(change.afterRow),
      actionId,
      createdAt,
    };
  });
}

/** Of a move, which is stored with all its columns. */
function changedColumns({ type, beforeRow, afterRow }: StoredChange): Set<string> | undefined {
  if (type !== 'move_in' && type !== 'move_out') return undefined;
  const changed = Object.entries(afterRow ?? {}).filter(
    ([name, value]) => value === HIDDEN_ANEW || !isDeepStrictEqual(value, beforeRow?.[name]),
  );
  return new Set(changed.map(([name]) => name));
}
