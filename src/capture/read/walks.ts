// The ways through `rdux_changes`, each along one index.
import type { Paging } from '../../history/reader';
import { requireCursor } from '../../history/walk';
import { chunks } from '../../sql/chunks';
import type { Dialect } from '../../sql/dialect';
import { allOf, join, oneOf, raw, sql, type Row, type Sql } from '../../sql/sql';
import { readTime } from '../../sql/times';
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

const TIMED_CURSOR = /^(\d{1,15})\.(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3,6}Z)$/;
const PATHS_PER_STATEMENT = 50;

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

/** Merges the tables' changes by time. Those inside and outside actions have an index each. */
export async function walkByTime(
  database: Database,
  { tables, outsideOnly }: { tables: string[]; outsideOnly: boolean },
  conditions: Sql[],
  { cursor, newestFirst, size }: Paging,
): Promise<Found> {
  const { dialect } = database;
  const where = allOf([...conditions, ...beyondTimed(cursor, newestFirst)]);
  const first = ordered(['created_at', 'id'], newestFirst, size + 1);
  const sides = outsideOnly ? (['outside'] as const) : (['outside', 'inside'] as const);
  const entries: Row[] = [];
  for (const some of chunks(tables, PATHS_PER_STATEMENT)) {
    const heads = some.flatMap((table) =>
      sides.map(
        (side) => sql`select * from (select id, created_at ${sideOf(dialect, table, side)}
          and ${where} ${first}) as head`,
      ),
    );
    entries.push(
      ...(await database.rows(sql`select id, ${exactTime(dialect)} as moment
        from (${join(heads, ' union all ')}) as heads ${first}`)),
    );
  }
  entries.sort(byTime);
  if (newestFirst) entries.reverse();

  const ids = entries.slice(0, size).map(({ id }) => id);
  const rows = await database.rows(sql`select * from rdux_changes where ${oneOf('id', ids)}
    ${ordered(['created_at', 'id'], newestFirst, size)}`);
  const last = entries.length > size ? entries[size - 1] : undefined;
  return { rows, cursor: last ? `${String(last.id)}.${String(last.moment)}` : null };
}

export function sideOf(dialect: Dialect, table: string, side: 'inside' | 'outside'): Sql {
  return sql`from ${indexed(dialect, side)}
    where table_name = ${table} and action_id is ${raw(side === 'inside' ? 'not null' : 'null')}`;
}

/** `created_at` as ISO text with all its digits, which a Date would lose. */
export function exactTime({ name }: Dialect): Sql {
  return raw(
    name === 'postgres'
      ? `to_char(created_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')`
      : 'created_at',
  );
}

export function beyondTimed(cursor: unknown, newestFirst: boolean): Sql[] {
  if (cursor === undefined || cursor === null) return [];
  const [, id, moment = ''] = (typeof cursor === 'string' && TIMED_CURSOR.exec(cursor)) || [];
  requireCursor(id && Number(readTime(moment)) >= 0);
  return [sql`(created_at, id) ${raw(newestFirst ? '<' : '>')} (${moment}, cast(${id} as bigint))`];
}

function ordered(columns: string[], newestFirst: boolean, size: number): Sql {
  const ordering = columns.map((column) => `${column} ${newestFirst ? 'desc' : 'asc'}`);
  return raw(`order by ${ordering.join(', ')} limit ${size}`);
}

function byTime(a: Row, b: Row): number {
  const [first, second] = [a.moment as string, b.moment as string];
  return Number(first > second) - Number(first < second) || Number(a.id) - Number(b.id);
}
