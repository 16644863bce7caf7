import { oneOf, onAppTable, sql } from '../sql/sql';
import { nameInDatabase } from '../drivers/knex-names';
import type { Database } from '../transactions/database';

// An app may build its rows from what clients send.
const REMEMBERED_SHAPES = 500;

const remembered = new WeakMap<Database, Map<string, Map<string, boolean>>>();

/**
 * For each key of a row from some table: whether it is a `date` column. The table is the one that has
 * most of these columns, and of those one named like `hint`. A key that it lacks is left out.
 */
export async function dayColumns(
  database: Database,
  hint: string,
  keys: string[],
): Promise<Map<string, boolean>> {
  const shapes = remembered.get(database) ?? new Map<string, Map<string, boolean>>();
  remembered.set(database, shapes);
  const shape = JSON.stringify([hint, keys]);
  let verdicts = shapes.get(shape);
  if (!verdicts) {
    verdicts = await lookUp(database, hint, keys);
    if (shapes.size >= REMEMBERED_SHAPES) shapes.clear();
    shapes.set(shape, verdicts);
  }
  return verdicts;
}

async function lookUp(
  database: Database,
  hint: string,
  keys: string[],
): Promise<Map<string, boolean>> {
  const keyOf = new Map(keys.map((key) => [nameInDatabase(database.driver, key), key]));
  const names = [...keyOf.keys()];
  const columns = await database.rows(
    database.dialect.name === 'postgres'
      ? onAppTable(sql`select pg_class.oid as owner, relname as table_name, attname as name,
            format_type(coalesce(nullif(typbasetype, 0), atttypid), null) as type
          from pg_attribute join pg_class on pg_class.oid = attrelid join pg_type on pg_type.oid = atttypid
          where relkind in ('r', 'p', 'v', 'm', 'f') and not relispartition and not attisdropped and ${oneOf('attname', names)}`)
      : sql`select tables.name as owner, tables.name as table_name, columns.name, lower(columns.type) as type
          from sqlite_master as tables, pragma_table_info(tables.name) as columns
          where tables.type = 'table' and tables.rootpage > 0 and ${oneOf('columns.name', names)}`,
  );
  const bare = (name: string): string =>
    name.toLowerCase().replace(/[^a-z\d]|(ies|e?s|[ey])$/g, '');
  const scores = new Map<unknown, number>();
  for (const { owner, table_name } of columns)
    scores.set(
      owner,
      (scores.get(owner) ?? (bare(table_name as string) === bare(hint) ? 0.5 : 0)) + 1,
    );
  const best = [...scores.values()].reduce((a, b) => Math.max(a, b), 0);
  const verdicts = new Map<string, boolean>();
  for (const { owner, name, type } of columns) {
    const key = keyOf.get(name as string) as string;
    // Where tables that fit equally well disagree, an instant loses nothing.
    if (scores.get(owner) === best)
      verdicts.set(key, /^date(\[\])?$/.test(type as string) && verdicts.get(key) !== false);
  }
  return verdicts;
}
