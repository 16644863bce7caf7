// The way through `rdux_changes` by table and time. Changes inside and outside actions have an index each.
import type { Paging } from '../../history/reader';
import { requireCursor } from '../../history/walk';
import { chunks } from '../../sql/chunks';
import type { Dialect } from '../../sql/dialect';
import { allOf, join, oneOf, raw, sql, type Row, type Sql } from '../../sql/sql';
import { readTime } from '../../sql/times';
import type { Database } from '../../transactions/database';
import { idIs, indexed, ordered, PATHS_PER_STATEMENT, timeIs, type Found } from './walks';

export interface Source {
  table: string;
  side: 'inside' | 'outside';
}

interface Position {
  id: string;
  /** `created_at` as ISO text with all its digits, which a Date would lose. */
  moment: string;
}

type Range = Omit<Paging, 'rest'>;

const TIMED_CURSOR = /^(\d{1,15})\.(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3,6}Z)$/;

/** Merges the sources' changes by time. */
export async function walkByTime(
  database: Database,
  sources: Source[],
  conditions: Sql[],
  range: Range,
  columns = '*',
): Promise<Found> {
  const { dialect } = database;
  const { newestFirst, size } = range;
  const first = ordered(['created_at', 'id'], newestFirst, size + 1);
  const heads = stretchesOf(dialect, range).flatMap((stretch) =>
    sources.map(
      ({ table, side }) => sql`select * from (select id, created_at from ${indexed(dialect, side)}
        where table_name = ${table} and action_id is ${raw(side === 'inside' ? 'not null' : 'null')}
          and ${allOf([...conditions, ...stretch])} ${first}) as head`,
    ),
  );
  const entries: Row[] = [];
  for (const some of chunks(heads, PATHS_PER_STATEMENT)) {
    const found = await database.rows(sql`select id, ${exactTime(dialect)} as moment
      from (${join(some, ' union all ')}) as heads ${first}`);
    entries.push(...found);
  }
  entries.sort(byTime);
  if (newestFirst) entries.reverse();

  const ids = entries.slice(0, size).map(({ id }) => id);
  const rows = await database.rows(sql`select ${raw(columns)} from rdux_changes
    where ${oneOf('id', ids)} ${ordered(['created_at', 'id'], newestFirst, size)}`);
  const last = entries.length > size ? entries[size - 1] : undefined;
  return { rows, cursor: last ? `${String(last.id)}.${String(last.moment)}` : null };
}

/** The stretches of an index that are still to be read, as conditions. */
function stretchesOf({ name }: Dialect, { cursor, since, until, newestFirst }: Range): Sql[][] {
  const from = parsePosition(cursor);
  const reached = from && (readTime(from.moment) as Date);
  // Of two bounds on one side, SQLite may begin at the farther.
  const bounds = [
    since && !(reached && !newestFirst && reached >= since) ? [timeIs('>=', since)] : [],
    until && !(reached && newestFirst && reached < until) ? [timeIs('<', until)] : [],
  ].flat();
  if (!from) return [bounds];
  const beyond = newestFirst ? '<' : '>';
  const { id, moment } = from;
  if (name === 'postgres')
    return [[...bounds, sql`(created_at, id) ${raw(beyond)} (${moment}, cast(${id} as bigint))`]];
  // It would seek by the time alone, which all the changes of one statement share.
  return [
    [...bounds, sql`created_at = ${moment}`, idIs(beyond, id)],
    [...bounds, sql`created_at ${raw(beyond)} ${moment}`],
  ];
}

function parsePosition(cursor: unknown): Position | undefined {
  if (cursor === undefined || cursor === null) return undefined;
  const [, id, moment = ''] = (typeof cursor === 'string' && TIMED_CURSOR.exec(cursor)) || [];
  requireCursor(id && Number(readTime(moment)) >= 0);
  return { id, moment };
}

function exactTime({ name }: Dialect): Sql {
  return raw(
    name === 'postgres'
      ? `to_char(created_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')`
      : 'created_at',
  );
}

function byTime(a: Row, b: Row): number {
  const [first, second] = [a.moment as string, b.moment as string];
  return Number(first > second) - Number(first < second) || Number(a.id) - Number(b.id);
}
