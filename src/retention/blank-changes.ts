// Takes the values out of captured changes. The columns' names stay, since undo finds conflicts by them.
import type { Core } from '../actions/core';
import { hasOneSpelling } from '../capture/read/key-parts';
import { withKey } from '../capture/read/keys';
import { knownTable } from '../capture/read/table';
import { ONCE } from '../capture/read/walks';
import { chunks } from '../sql/chunks';
import type { Dialect } from '../sql/dialect';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

/** Counts those that still had their values. */
export async function blankChanges(database: Database, where: Sql, save = true): Promise<number> {
  const { dialect } = database;
  const whole = sql`${where} and erased is null`;
  const [{ count, rows } = {}] = await database.rows(sql`select count(*) as rows,
    count(case when ${ONCE} then 1 end) as count from rdux_changes where ${whole}`);
  if (save && Number(rows) > 0) {
    await database.run(sql`update rdux_changes set erased = true,
      before_row = ${blanked(dialect, 'before_row')}, after_row = ${blanked(dialect, 'after_row')}
      where ${whole}`);
  }
  return Number(count);
}

/**
 * A key such as an email address goes too, once its row is gone and all its changes are blank. Until
 * then, undo and the next erasure find the row's changes by it.
 */
export async function forgetKeys(core: Core, where: Sql): Promise<void> {
  const { database } = core;
  const { dialect } = database;
  const tables = await database.rows(
    sql`select distinct table_name as name from rdux_changes where ${where}`,
  );
  for (const name of tables.map((table) => table.name as string)) {
    const { key } = await withKey(core, await knownTable(core, name));
    if (key.every(hasOneSpelling)) continue;
    const ofKey = sql`from rdux_changes where table_name = ${name} and row_key = touched.row_key`;
    const spent = await database.rows(sql`select row_key from (
        select distinct row_key from rdux_changes where ${where} and table_name = ${name}
      ) as touched where (select type ${ofKey} order by id desc limit 1) in ('delete', 'move_out')
        and not exists (select 1 ${ofKey} and erased is null)`);
    for (const keys of chunks(spent.map(({ row_key }) => row_key))) {
      const theirs = sql`table_name = ${name} and ${oneOf('row_key', keys)} and erased is not null`;
      await database.run(sql`update rdux_changes set other_key = ${blanked(dialect, 'other_key')}
        where table_name = ${name} and ${oneOf('other_key', keys)}
          and row_key in (select other_key from rdux_changes where ${theirs})`);
      await database.run(
        sql`update rdux_changes set row_key = ${blanked(dialect, 'row_key')} where ${theirs}`,
      );
    }
  }
}

/** Each value that is not null becomes `HIDDEN`, or `HIDDEN_ANEW` where a move changed it. */
function blanked({ name }: Dialect, column: string): Sql {
  const isMoved = column === 'after_row' ? `rdux_changes.type in ('move_in', 'move_out')` : '1 = 0';
  const object =
    name === 'postgres'
      ? `select coalesce(json_object_agg(key, case when value::text = 'null' then null
          when ${isMoved} then value::text <> 'false' and value::text is not distinct from (before_row::json -> key)::text
          else true end)::text, '{}') from json_each(${column}::json)`
      : `select json_group_object(cell.key, json(case when cell.type = 'null' then 'null'
          when ${isMoved} and (cell.type = 'false' or cell.value is not
            (select old.value from json_each(before_row) as old where old.key = cell.key)) then 'false'
          else 'true' end)) from json_each(${column}) as cell`;
  return raw(`case when ${column} is not null then (${object}) end`);
}
