// How a reader goes through its matches, a page at a time.
import { requireFilter } from '../sql/conditions';
import { parseId } from '../sql/ids';
import { allOf, raw, sql, type Executor, type Row, type Sql } from '../sql/sql';

export interface PageRequest {
  /** What each row must meet, but for its time. */
  where: Sql;
  /** Whether the id in `column` was made between `since` and `until`. */
  inTime: (column: string) => Sql;
  newestFirst: boolean;
  size: number;
  /** What the page before gave as `next`. */
  from: string | undefined;
}

/** `next` is undefined on the last page. */
export type Walk = (request: PageRequest) => Promise<{ rows: Row[]; next: string | undefined }>;

/** An order of its own for some filters, which sees to the filter keys in `covers`. */
export interface OwnOrder {
  walk: Walk;
  covers?: string[];
}

/** The last record's id, and where the order is not that of the ids, the position in it. */
export interface Cursor {
  id: string;
  position: string | undefined;
}

export function requireCursor(holds: unknown): asserts holds {
  requireFilter(holds, 'cursor', 'the cursor of an earlier page');
}

export function parseCursor(text: unknown): Cursor | undefined {
  if (text === undefined || text === null) return undefined;
  const [, first, position] = (typeof text === 'string' && /^(.{36})(?:\.(.+))?$/.exec(text)) || [];
  const id = parseId(first);
  requireCursor(id);
  return { id, position };
}

export function orderBy(columns: string[], { newestFirst, size }: PageRequest): Sql {
  const ordering = columns.map((column) => `${column} ${newestFirst ? 'desc' : 'asc'}`);
  return sql`order by ${raw(ordering.join(', '))} limit ${size + 1}`;
}

/** In the order of a column in which no two matches are alike: `id`, or a number. */
export function walkBy(database: Pick<Executor, 'rows'>, table: Sql, column: string): Walk {
  return async (request) => {
    const { where, inTime, newestFirst, size, from } = request;
    const conditions = [where, inTime('id')];
    if (from !== undefined) {
      requireCursor(column === 'id' || /^\d{1,15}$/.test(from));
      const last = column === 'id' ? sql`${from}` : sql`cast(${from} as bigint)`;
      conditions.push(sql`${raw(`${column} ${newestFirst ? '<' : '>'}`)} ${last}`);
    }
    const rows = await database.rows(
      sql`select * from ${table} where ${allOf(conditions)} ${orderBy([column], request)}`,
    );
    const next = rows.length > size ? String(rows[size - 1]?.[column]) : undefined;
    return { rows: rows.slice(0, size), next };
  };
}
