import type { Core } from '../../actions/core';
import { tablesMissing } from '../../drivers/failures';
import {
  everyPage,
  parsePaging,
  type Page,
  type PageFilter,
  type Reader,
} from '../../history/reader';
import type { Untyped } from '../../record';
import { idIs, requireFilter, toTime } from '../../sql/conditions';
import { parseId } from '../../sql/ids';
import { sql } from '../../sql/sql';
import { changesTable } from '../stored';
import { findRow, type RowKey } from './keys';
import { present, type Change } from './present';
import { storedChange } from './replay';
import { rowAt } from './states';
import { changedTables, knownTable } from './table';
import { walkByTime, type Source } from './time-walk';
import { actionPath, ALL, ONCE, rowPath, timeIs, walkByIds, type Found } from './walks';

export type { Change };

export interface ChangeFilter extends PageFilter {
  table?: string;
  /** Needs `table`. `{ id: 7 }`, or just `7` where the key has one column. */
  key?: RowKey;
  /** Null selects those made outside any action. */
  actionId?: string | null;
}

export interface Changes extends Reader<Change, ChangeFilter> {
  /**
   * The row as it was at that time, or null where there was none.
   *
   * @example
   * const task = await runtime.changes.rowAt('tasks', { id: 7 }, '2026-03-01T12:00Z');
   */
  rowAt(table: string, key: RowKey, time: Date | string): Promise<Record<string, Untyped> | null>;
}

// Keys and values are stored unfiltered.
const WITHOUT_VALUES = `(select id, table_name, case type when 'move_in' then 'update' else type end as type,
  action_id, created_at from rdux_changes where ${ONCE.text}) as rdux_changes`;

export function changesReader(core: Core): Changes {
  const { database, appKnex, schema } = core;
  const { dialect } = database;

  async function requireTables(): Promise<void> {
    if (!(await schema.knowsChanges())) throw tablesMissing();
  }

  async function find(filter: unknown = {}): Promise<Page<Change>> {
    const paging = parsePaging(filter, ['table', 'key', 'actionId']);
    const { since, until } = paging;
    const { table: name, key, actionId } = paging.rest;
    if (name !== undefined) requireTable(name);
    requireFilter(key === undefined || name !== undefined, 'key', 'given together with `table`');
    const ofAction =
      actionId === undefined ? [] : [idIs('action_id')(actionId, 'actionId', dialect)];
    const inTime = [since && timeIs('>=', since), until && timeIs('<', until)].flatMap(
      (bound) => bound ?? [],
    );
    await requireTables();
    const table = name === undefined ? undefined : await knownTable(core, name);
    const action = parseId(actionId);

    let found: Found;
    if (table && key !== undefined) {
      const row = await findRow(core, table, key);
      if (!row) return { items: [], cursor: null };
      const path = rowPath(dialect, table.name, row.rowKey);
      found = await walkByIds(database, [path], [...ofAction, ...inTime], paging);
    } else if (action) {
      const ofTable = table ? [sql`table_name = ${table.name}`] : [];
      const path = actionPath(dialect, action);
      found = await walkByIds(database, [path], [ONCE, ...ofTable, ...inTime], paging);
    } else if (table || actionId === null || inTime.length > 0) {
      const tables = table ? [table.name] : await changedTables(database);
      const sides: Source['side'][] = actionId === null ? ['outside'] : ['outside', 'inside'];
      const sources = tables.flatMap((one) => sides.map((side) => ({ table: one, side })));
      found = await walkByTime(database, sources, [ONCE], paging);
    } else found = await walkByIds(database, [ALL], [ONCE], paging);
    const items = await present(core, found.rows.map(changesTable.parse), table);
    return { items, cursor: found.cursor };
  }

  return {
    find,
    iterate: (filter) => everyPage(find, filter),
    async get(id) {
      await requireTables();
      const stored = await storedChange(core, id);
      return stored && ((await present(core, [stored]))[0] as Change);
    },
    query: () => appKnex.current.queryBuilder().fromRaw(WITHOUT_VALUES),
    async rowAt(table, key, time) {
      const now = Date.now();
      requireTable(table);
      const at = toTime(time, 'time');
      await requireTables();
      return rowAt(core, await knownTable(core, table), key, at, now);
    },
  };
}

function requireTable(name: unknown): asserts name is string {
  requireFilter(typeof name === 'string' && name !== '', 'table', "a table's name");
}
