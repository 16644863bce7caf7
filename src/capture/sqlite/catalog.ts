// What `sqlite_master` says of the app's tables and their triggers.
import { raw } from '../../sql/sql';
import { isOwnTable } from '../setup/own-tables';
import type { Rows } from '../types';
import { folded } from './tokens';
import { writtenBy } from './virtual';

export interface Trigger {
  name: string;
  sql: string;
}

export interface Listed {
  name: string;
  /** It can have no triggers. */
  virtual: boolean;
  withoutRowid: boolean;
  /** Oldest first. SQLite fires the newest first. */
  triggers: Trigger[];
  /** The virtual tables that the app's triggers on it write to. */
  feeds: string[];
}

/** Without the tables in which a virtual table keeps its data. */
export async function listTables(executor: Rows): Promise<Listed[]> {
  const tables = await executor.rows(
    raw(`select name, type, wr from pragma_table_list
      where schema = 'main' and type in ('table', 'virtual') order by name`),
  );
  const listed = new Map<string, Listed>();
  for (const { name, type, wr } of tables as { name: string; type: string; wr: number }[]) {
    if (isOwnTable(name)) continue;
    const table = {
      name,
      virtual: type === 'virtual',
      withoutRowid: wr === 1,
      triggers: [],
      feeds: [],
    };
    listed.set(folded(name), table);
  }
  const triggers = await executor.rows(
    raw(`select name, tbl_name, sql from sqlite_master where type = 'trigger' order by rowid`),
  );
  for (const { name, tbl_name: table, sql } of triggers)
    listed.get(folded(table as string))?.triggers.push({ name, sql } as Trigger);
  const all = [...listed.values()];
  const virtual = all.filter((table) => table.virtual).map(({ name }) => name);
  for (const table of all) {
    const theirs = table.triggers.filter((one) => !isOurs(one));
    table.feeds = writtenBy(theirs.map((one) => one.sql).join('\n'), virtual);
  }
  return all;
}

export function isOurs({ name }: Trigger): boolean {
  return /^rdux_(capture|witness)_/.test(name);
}
