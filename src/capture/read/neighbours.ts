// In a table of names and values, the name tells the filter what is secret. An update doesn't have it.
import type { Core } from '../../actions/core';
import { nameInApp } from '../../drivers/knex-names';
import { isFlaggedSecret } from '../../sanitize/neighbours';
import { join, raw, sql, type Sql } from '../../sql/sql';
import { HIDDEN, isHidden, type StoredChange, type StoredRow } from '../stored';
import { parseRowKey, storedRow, withKey, type RowRef } from './keys';
import { changesOf, liveRow } from './replay';
import type { KnownTable } from './table';
import { idIs } from './walks';

export interface Neighbours {
  /** The columns that name its values, as they were then. */
  beside: StoredRow;
  /** Some are lost, so any value may be a secret. */
  isUnnamed: boolean;
}

const IS_WHOLE = raw(`type <> 'update'`);

export function namesValues({ database, filter }: Core, column: string): boolean {
  const key = nameInApp(database.driver, column);
  return filter.verdictOn(key).role === 'name' || isFlaggedSecret({ [key]: true });
}

/** For each of these changes that the filter can't judge alone. */
export async function neighboursOf(
  core: Core,
  known: KnownTable,
  changes: StoredChange[],
): Promise<Map<StoredChange, Neighbours>> {
  const isValue = (name: string): boolean => core.filter.verdictOn(name).role === 'value';
  const byRow = new Map<string, StoredChange[]>();
  for (const change of changes.toSorted((a, b) => b.id - a.id)) {
    if (change.type === 'update' && Object.keys(change.afterRow ?? {}).some(isValue))
      byRow.set(change.rowKey, [...(byRow.get(change.rowKey) ?? []), change]);
  }
  const found = new Map<StoredChange, Neighbours>();
  if (byRow.size === 0) return found;
  const table = await withKey(core, known);
  for (const [rowKey, updates] of byRow) {
    const row = storedRow(core, table, rowKey);
    const names = await namingColumns(core, row);
    if (!names) for (const update of updates) found.set(update, { beside: {}, isUnnamed: true });
    if (!names?.length) continue;

    // From the row as it is now, back through its history, which is so gone through only once.
    const live = row.table.isLive ? await liveRow(core, row) : null;
    let beside: StoredRow = Object.fromEntries(
      names.map((name) => [name, live?.[name] === undefined ? HIDDEN : live[name]]),
    );
    const lost = (): string[] => names.filter((name) => isHidden(beside[name]));
    let upTo: Sql[] = [];
    for (const update of updates) {
      const { id } = update;
      beside = { ...beside, ...(await nearest(core, row, names, [idIs('>', id), ...upTo], false)) };
      beside = { ...beside, ...(await nearest(core, row, lost(), [idIs('<=', id)], true)) };
      found.set(update, { beside, isUnnamed: lost().length > 0 });
      upTo = [idIs('<=', id)];
    }
  }
  return found;
}

/** Outside the key, and not hidden. Undefined where nothing tells which columns a dropped table had. */
async function namingColumns(core: Core, row: RowRef): Promise<string[] | undefined> {
  const { columns, capture } = row.table;
  let all = [...columns.keys()];
  if (all.length === 0) {
    const [whole] = await changesOf(core, row, [IS_WHOLE], { newestFirst: false, size: 1 });
    if (!whole) return undefined;
    all = Object.keys(whole.afterRow ?? whole.beforeRow ?? {});
  }
  const others = [...Object.keys(parseRowKey(row.rowKey)), ...(capture?.options.hide ?? [])];
  return all.filter((name) => namesValues(core, name) && !others.includes(name));
}

/** What these columns held, by the nearest changes within `bounds` that have them. */
async function nearest(
  core: Core,
  row: RowRef,
  names: string[],
  bounds: Sql[],
  newestFirst: boolean,
): Promise<StoredRow> {
  if (names.length === 0) return {};
  const position = raw(core.database.dialect.name === 'postgres' ? 'strpos' : 'instr');
  const mentions = names.map((name) => sql`${position}(after_row, ${JSON.stringify(name)}) > 0`);
  const mayHave = sql`(${join([IS_WHOLE, ...mentions], ' or ')})`;
  const values = new Map<string, StoredRow[string]>();
  for (let beyond: Sql[] = []; values.size < names.length;) {
    const conditions = [...bounds, ...beyond, mayHave];
    const [change] = await changesOf(core, row, conditions, { newestFirst, size: 1 });
    if (!change) break;
    const side = newestFirst ? change.afterRow : change.beforeRow;
    for (const name of names.filter((one) => !values.has(one))) {
      if (side?.[name] !== undefined) values.set(name, side[name]);
      // Beyond it is another row's history.
      else if (change.type !== 'update') values.set(name, side ? null : HIDDEN);
    }
    beyond = [idIs(newestFirst ? '<' : '>', change.id)];
  }
  return Object.fromEntries(values);
}
