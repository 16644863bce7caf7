// What reading a table's changes needs to know about it. It may have been altered or dropped since.
import type { Core } from '../../actions/core';
import { nameInDatabase } from '../../drivers/knex-names';
import { storableText } from '../../sanitize/json-copy';
import { raw, sql } from '../../sql/sql';
import { Table } from '../../sql/table';
import { columnsOf, type Column } from '../../tables/columns';
import { triggersFor } from '../triggers';
import type { Rows, Settings } from '../types';

interface Capture {
  tableName: string;
  state: 'captured' | 'left out' | 'ended';
  options: Partial<Settings>;
  /** When its present, unbroken capture began. */
  capturedAt: Date | null;
  endedAt: Date | null;
  /** The time of its newest change that `prune` has deleted. */
  prunedUntil: Date | null;
}

export interface KnownTable {
  /** As `rdux_changes` has it. */
  name: string;
  /** Undefined where it was never named in `captureTables`. */
  capture: Capture | undefined;
  /** The columns that are hidden or kept now, which their older changes may have in plain. */
  secrets: Set<string>;
  /** None where it has been dropped. */
  columns: Map<string, Column>;
}

const captures = new Table<Capture>('rdux_captures', {
  tableName: 'text',
  state: 'text',
  options: 'json',
  capturedAt: 'time',
  endedAt: 'time',
  prunedUntil: 'time',
});

/** By its name in the database or in the app. */
export async function captureOf({ database }: Core, given: string): Promise<Capture | undefined> {
  const name = storableText(given);
  const mapped = name.replace(/[^.]+/g, (part) => nameInDatabase(database.driver, part));
  const anyCase = raw(database.dialect.name === 'sqlite' ? 'collate nocase' : '');
  const rows = await database.rows(
    captures.select(sql`table_name ${anyCase} in (${name}, ${mapped})`),
  );
  const found = rows.map(captures.parse);
  return found.find(({ tableName }) => tableName === name) ?? found[0];
}

export async function knownTable(core: Core, given: string): Promise<KnownTable> {
  const { database } = core;
  const capture = await captureOf(core, given);
  const name = capture?.tableName ?? storableText(given);
  // Any other text may be no name at all, which PostgreSQL would take for an error.
  const isName = capture !== undefined || /^[^.]+$/.test(name);
  const columns = isName ? await columnsOf(database, database.dialect, name) : [];
  // A renamed table takes its triggers along, and is not in `rdux_captures` under its new name.
  const isUnlisted = !capture && columns.length > 0;
  const [state] = isUnlisted ? await triggersFor(database.dialect).survey(database, name) : [];
  const own = capture?.options ?? state?.settings;
  // Once such a table is gone, it may have been any of those that are listed.
  const settings = own
    ? [own]
    : (await database.rows(captures.select(raw('1 = 1')))).map(
        (row) => captures.parse(row).options,
      );
  const secrets = new Set(settings.flatMap(({ hide = [], keep = [] }) => [...hide, ...keep]));
  return {
    name,
    capture,
    secrets,
    columns: new Map(columns.map((column) => [column.name, column])),
  };
}

export async function hasHistory(core: Core, given: string): Promise<boolean> {
  if (await captureOf(core, given)) return true;
  const some = await core.database.rows(sql`select 1 from rdux_changes
    where table_name = ${storableText(given)} order by row_key limit 1`);
  return some.length > 0;
}

/** Those that have changes, with one look into the index for each. */
export async function changedTables(executor: Rows): Promise<string[]> {
  const rows = await executor.rows(
    raw(`with recursive names (name) as (
      select min(table_name) from rdux_changes
      union all select (select min(table_name) from rdux_changes where table_name > name)
        from names where name is not null
    ) select name from names where name is not null`),
  );
  return rows.map(({ name }) => name as string);
}

/** Stands in for one that has been dropped. */
export function untypedColumn(name: string): Column {
  return { name, type: '', typeId: 25, kind: 'other', generated: false, defaultSql: null };
}
