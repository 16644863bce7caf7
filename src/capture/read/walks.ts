// The ways through `rdux_changes` in the order of the ids, each along one index.
import type { Paging } from '../../history/reader';
import { requireCursor } from '../../history/walk';
import { chunks } from '../../sql/chunks';
import type { Dialect } from '../../sql/dialect';
import { allOf, join, raw, sql, type Row, type Sql } from '../../sql/sql';
import type { Database } from '../../transactions/database';

/** An index whose entries for one row or one action are in the order of their ids. */
export interface Path {
  from: Sql;
  where: Sql;
  /** What `order by` names before `id`. */
  lead: string[];
}

export interface Found {
  rows: Row[];
  cursor: string | null;
}

export const CHANGE_ID = /^\d{1,15}$/;

/** A move is stored twice. */
export const ONCE = raw(`type <> 'move_out'`);

export const PATHS_PER_STATEMENT = 50;

export const ALL: Path = { from: raw('rdux_changes'), where: allOf([]), lead: [] };

export function rowPath(dialect: Dialect, table: string, rowKey: string): Path {
  const path = pathBy(dialect, 'row', 'table_name', sql`cast(${table} as text)`);
  return { ...path, where: sql`${path.where} and row_key = ${rowKey}` };
}

export function actionPath(dialect: Dialect, actionId: string): Path {
  const id = sql`cast(${actionId} as ${raw(dialect.columnTypes.uuid)})`;
  return pathBy(dialect, 'action', 'action_id', id);
}

/** With a plain `=`, PostgreSQL would read the whole table by its ids wherever it expects many matches. */
function pathBy(dialect: Dialect, index: string, column: string, value: Sql): Path {
  const isValue = dialect.name === 'postgres' ? sql`any (array[${value}])` : value;
  return {
    from: indexed(dialect, index),
    where: sql`${raw(column)} = ${isValue}`,
    lead: [column],
  };
}

export function indexed({ name }: Dialect, index: string): Sql {
  return raw(`rdux_changes ${name === 'sqlite' ? `indexed by rdux_changes_${index}` : ''}`);
}

export function along(
  { from, where, lead }: Path,
  conditions: Sql[],
  { newestFirst, size }: Pick<Paging, 'newestFirst' | 'size'>,
  columns = '*',
): Sql {
  return sql`select ${raw(columns)} from ${from} where ${allOf([where, ...conditions])}
    ${ordered([...lead, 'id'], newestFirst, size)}`;
}

export function idIs(operator: string, id: unknown): Sql {
  return sql`id ${raw(operator)} cast(${String(id)} as bigint)`;
}

export function timeIs(operator: string, time: Date): Sql {
  // Texts of other years would neither sort nor parse.
  const ms = Math.min(Math.max(time.getTime(), 0), Date.UTC(9999, 0));
  return sql`created_at ${raw(operator)} ${new Date(ms).toISOString()}`;
}

export async function walkByIds(
  database: Database,
  paths: Path[],
  conditions: Sql[],
  { cursor, newestFirst, size }: Paging,
): Promise<Found> {
  const beyond: Sql[] = [];
  if (cursor !== undefined && cursor !== null) {
    requireCursor(typeof cursor === 'string' && CHANGE_ID.test(cursor));
    beyond.push(idIs(newestFirst ? '<' : '>', cursor));
  }
  let rows: Row[] = [];
  for (const some of chunks(paths, PATHS_PER_STATEMENT)) {
    const heads = some.map((path) => {
      const head = along(path, [...conditions, ...beyond], { newestFirst, size: size + 1 });
      return sql`select * from (${head}) as head`;
    });
    rows = [...rows, ...(await database.rows(join(heads, ' union all ')))]
      .sort((a, b) => (Number(a.id) - Number(b.id)) * (newestFirst ? -1 : 1))
      .slice(0, size + 1);
  }
  const next = rows.length > size ? String(rows[size - 1]?.id) : null;
  return { rows: rows.slice(0, size), cursor: next };
}

export function ordered(columns: string[], newestFirst: boolean, size: number): Sql {
  const ordering = columns.map((column) => `${column} ${newestFirst ? 'desc' : 'asc'}`);
  return raw(`order by ${ordering.join(', ')} limit ${size}`);
}
