// The tables that capture needs on SQLite alone. They are made when they are first needed.
import { raw, sql, type Executor, type Sql } from '../../sql/sql';
import type { Rows } from '../types';
import { PENDING_TABLE } from './pending';

/** Of a captured table. */
export interface Memory {
  /** When its triggers were last made. */
  columns: string[];
  /** Those of them that were hidden or kept. */
  secret: string[];
  /** Those that it had at `captureTables`, by their present names. */
  known: string[];
  /** Every name that `hide` or `keep` has had since. */
  named: string[];
}

const TABLES = {
  // The running action, in a row that never commits. With no rowid, `last_insert_rowid()` stays the app's.
  rdux_context: '(one integer primary key, action_id text) without rowid',
  // The uncovered tables that its transaction has written to.
  rdux_uncovered: '(table_name text primary key) without rowid',
  rdux_captured_columns: '(table_name text primary key, memory text not null) without rowid',
  // The schema as it was when all triggers were last in order, and its version then.
  rdux_checked_schema: '(name text primary key, table_name text, definition text) without rowid',
  rdux_checked_version: '(version text primary key, virtual_tables text) without rowid',
};

// With no `where`, SQLite would write the page of a table that is empty already.
const TIDY_TRIGGER = raw(`create trigger if not exists rdux_tidy after delete on rdux_context
  begin delete from rdux_uncovered where 1; delete from rdux_pending where 1; end`);

// A restored dump counts its versions anew, and might arrive at the same number.
const VERSION = raw(`(select schema_version from pragma_schema_version) || ' ' ||
  (select max(rowid) from sqlite_master)`);

export const IS_CHECKED = sql`exists (select 1 from rdux_checked_version where version = ${VERSION})`;

// Of our own long triggers, that they are there is enough.
const SCHEMA = raw(`select type || ' ' || name, tbl_name,
    case when type = 'trigger' then '' else sql end from sqlite_master
  where type = 'table' or type = 'index' and sql like 'create unique%'
    or type = 'trigger' and name like 'rdux!_%' escape '!'`);

/** The tables that were made, altered or dropped since the check, with their `table_name`. */
export const ALTERED: Sql = sql`select table_name from (select * from rdux_checked_schema except ${SCHEMA})
  union select tbl_name from (${SCHEMA} except select * from rdux_checked_schema)`;

export async function hasState(executor: Rows): Promise<boolean> {
  const found = await executor.rows(
    raw(`select 1 from pragma_table_info('rdux_checked_version', 'main')`),
  );
  return found.length > 0;
}

export async function isChecked(executor: Rows): Promise<boolean> {
  return (await checkedVirtualTables(executor)) !== undefined;
}

/** Undefined where the schema has changed since the check. */
export async function checkedVirtualTables(executor: Rows): Promise<string[] | undefined> {
  const [found] = await executor.rows(
    sql`select virtual_tables from rdux_checked_version where version = ${VERSION}`,
  );
  return found && (JSON.parse(found.virtual_tables as string) as string[]);
}

/** Those that were there at the last check. */
export async function checkedTables(executor: Rows): Promise<string[]> {
  const rows = await executor.rows(raw('select distinct table_name from rdux_checked_schema'));
  return rows.map((row) => row.table_name as string);
}

export async function createState(executor: Executor): Promise<void> {
  for (const [name, columns] of Object.entries(TABLES))
    await executor.run(raw(`create table if not exists ${name} ${columns}`));
  await executor.run(PENDING_TABLE);
  await executor.run(TIDY_TRIGGER);
}

export async function dropState(executor: Executor): Promise<void> {
  for (const name of [...Object.keys(TABLES), 'rdux_pending'])
    await executor.run(raw(`drop table if exists ${name}`));
}

export async function markChecked(executor: Executor, virtualTables: string[]): Promise<void> {
  await executor.run(raw('delete from rdux_checked_schema'));
  await executor.run(sql`insert into rdux_checked_schema ${SCHEMA}`);
  await executor.run(raw('delete from rdux_checked_version'));
  await executor.run(
    sql`insert into rdux_checked_version values (${VERSION}, ${JSON.stringify(virtualTables)})`,
  );
}

export async function readMemories(executor: Rows): Promise<Map<string, Memory>> {
  if (!(await hasState(executor))) return new Map();
  const rows = await executor.rows(raw('select table_name, memory from rdux_captured_columns'));
  return new Map(
    rows.map((row) => [row.table_name as string, JSON.parse(row.memory as string) as Memory]),
  );
}

export async function remember(executor: Executor, table: string, memory: Memory): Promise<void> {
  await executor.run(
    sql`insert or replace into rdux_captured_columns values (${table}, ${JSON.stringify(memory)})`,
  );
}
