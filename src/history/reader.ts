import type { Knex } from 'knex';
import type { Core } from '../actions/core';
import { RduxError } from '../errors';
import { requireFilter, toTime, type Condition } from '../sql/conditions';
import { firstIdAt } from '../sql/ids';
import { allOf, raw, sql } from '../sql/sql';
import { findById, type Table } from '../sql/table';
import { isObject, isPositiveInteger } from '../validation';
import { warnOfUndefined } from './left-out';
import { parseCursor, walkBy, type OwnOrder } from './walk';

export interface PageFilter {
  /** Created at or after this time. */
  since?: Date | string;
  /** Created before this time. */
  until?: Date | string;
  /** For `find`, the size of a page: 50 by default, 1,000 at most. For `iterate`, the total. */
  limit?: number;
  /** From the page before. */
  cursor?: string | null;
  /** Default `'newest'`. */
  order?: 'newest' | 'oldest';
}

export interface Page<Item> {
  items: Item[];
  /** Null on the last page. */
  cursor: string | null;
}

/**
 * Reads one of rdux's tables.
 *
 * @example
 * const { items, cursor } = await runtime.actions.find({ actorId: 7, status: 'failed' });
 */
export interface Reader<Item, Filter> {
  /** Null when the id is unknown. */
  get(id: string): Promise<Item | null>;
  find(filter?: Filter): Promise<Page<Item>>;
  /** Streams every match, a page at a time. */
  iterate(filter?: Filter): AsyncGenerator<Item, void, undefined>;
  /** A Knex builder on the table, for what the filters don't cover. */
  query(): Knex.QueryBuilder;
}

const DEFAULT_PAGE = 50;
const MAX_PAGE = 1000;
const STREAM_PAGE = 200;

export interface Paging {
  size: number;
  newestFirst: boolean;
  cursor: unknown;
  since: Date | undefined;
  until: Date | undefined;
  /** The reader's own keys. */
  rest: Record<string, unknown>;
}

/** Checks what all filters have in common, and that there is nothing else but `keys`. */
export function parsePaging(filter: unknown, keys: readonly string[]): Paging {
  requireFilter(isObject(filter), 'filter', 'an object');
  const { limit = DEFAULT_PAGE, order = 'newest', cursor, since, until, ...rest } = filter;
  requireFilter(isPositiveInteger(limit), 'limit', 'a whole number above 0');
  requireFilter(order === 'newest' || order === 'oldest', 'order', "'newest' or 'oldest'");
  const stray = Object.keys(rest).find((key) => !keys.includes(key));
  if (stray !== undefined) {
    const names = [...keys, 'since', 'until', 'limit', 'cursor', 'order'].join(', ');
    throw new RduxError('INVALID_FILTER', `There is no filter \`${stray}\`. Use ${names}.`);
  }
  return {
    size: Math.min(limit, MAX_PAGE),
    newestFirst: order === 'newest',
    cursor,
    since: since === undefined ? undefined : toTime(since, 'since'),
    until: until === undefined ? undefined : toTime(until, 'until'),
    rest,
  };
}

export async function* everyPage<Item>(
  find: (filter: PageFilter) => Promise<Page<Item>>,
  filter: PageFilter | undefined,
): AsyncGenerator<Item, void, undefined> {
  let { cursor, limit: left = Infinity } = filter ?? {};
  do {
    const page = await find({ ...filter, cursor, limit: Math.min(left, STREAM_PAGE) });
    yield* page.items;
    left -= page.items.length;
    cursor = page.cursor;
  } while (cursor !== null && left > 0);
}

export function createReader<Stored extends { id: string }, Item, Filter extends PageFilter>(
  { database, appKnex, log }: Core,
  table: Table<Stored>,
  conditions: Record<Exclude<keyof Filter, keyof PageFilter>, Condition>,
  present: (stored: Stored) => Item | Promise<Item>,
  ownOrder?: (filter: Record<string, unknown>) => OwnOrder | undefined,
): Reader<Item, Filter> {
  const known = new Map(Object.entries<Condition>(conditions));
  const byId = walkBy(database, table.name, 'id');

  async function find(filter: unknown = {}): Promise<Page<Item>> {
    const { size, newestFirst, cursor, since, until, rest } = parsePaging(filter, [
      ...known.keys(),
    ]);
    const bounds: [operator: string, id: string][] = [];
    if (since) bounds.push(['>=', firstIdAt(since)]);
    if (until) bounds.push(['<', firstIdAt(until)]);
    const from = parseCursor(cursor);
    // A walk that began in the order of the ids goes on in it, or it would skip records and repeat others.
    const own = from && from.position === undefined ? undefined : ownOrder?.(rest);

    const where = Object.entries(rest).flatMap(([key, value]) => {
      const condition = known.get(key);
      if (!condition || value === undefined || own?.covers?.includes(key)) return [];
      return condition(value, key, database.dialect);
    });
    warnOfUndefined(log, rest);

    const { rows, next } = await (own?.walk ?? byId)({
      where: allOf(where),
      inTime: (column) =>
        allOf(bounds.map(([operator, id]) => sql`${raw(`${column} ${operator}`)} ${id}`)),
      newestFirst,
      size,
      from: own ? from?.position : from?.id,
    });
    const page = rows.map(table.parse);
    const items: Item[] = [];
    for (const stored of page) items.push(await present(stored));
    if (next === undefined) return { items, cursor: null };
    return { items, cursor: own ? `${page.at(-1)?.id ?? ''}.${next}` : next };
  }

  return {
    find,
    async get(id) {
      const stored = await findById(database, table, id);
      return stored && present(stored);
    },
    iterate: (filter) => everyPage(find, filter),
    query: () => appKnex.current(table.tableName),
  };
}
