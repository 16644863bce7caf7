import type { Knex } from 'knex';
import type { Core } from '../actions/core';
import { RduxError } from '../errors';
import { requireFilter, toTime, type Condition, type PageOf } from '../sql/conditions';
import { firstIdAt, parseId } from '../sql/ids';
import { allOf, raw, sql } from '../sql/sql';
import { findById, type Table } from '../sql/table';
import { isObject, isPositiveInteger } from '../validation';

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

export function createReader<Stored extends { id: string }, Item, Filter extends PageFilter>(
  { database, appKnex }: Core,
  table: Table<Stored>,
  conditions: Record<Exclude<keyof Filter, keyof PageFilter>, Condition>,
  present: (stored: Stored) => Item | Promise<Item>,
): Reader<Item, Filter> {
  const known = new Map(Object.entries<Condition>(conditions));

  async function find(filter: unknown = {}): Promise<Page<Item>> {
    requireFilter(isObject(filter), 'filter', 'an object');
    const { limit = DEFAULT_PAGE, order = 'newest', cursor, since, until, ...rest } = filter;
    requireFilter(isPositiveInteger(limit), 'limit', 'a whole number above 0');
    requireFilter(order === 'newest' || order === 'oldest', 'order', "'newest' or 'oldest'");

    const bounds: [operator: string, id: string][] = [];
    if (since !== undefined) bounds.push(['>=', firstIdAt(toTime(since, 'since'))]);
    if (until !== undefined) bounds.push(['<', firstIdAt(toTime(until, 'until'))]);
    if (cursor !== undefined && cursor !== null) {
      const id = parseId(cursor);
      requireFilter(id, 'cursor', 'the cursor of an earlier page');
      bounds.push([order === 'newest' ? '<' : '>', id]);
    }
    const size = Math.min(limit, MAX_PAGE);
    const pageOf: PageOf = (column) => {
      const within = bounds.map(([operator, id]) => sql`${raw(`${column} ${operator}`)} ${id}`);
      const ordering = raw(`${column} ${order === 'newest' ? 'desc' : 'asc'}`);
      return sql`and ${allOf(within)} order by ${ordering} limit ${size + 1}`;
    };

    const alone = Object.values(rest).filter((value) => value !== undefined).length === 1;
    const where = Object.entries(rest).flatMap(([key, value]) => {
      const condition = known.get(key);
      if (!condition) {
        const names = [...known.keys(), 'since', 'until', 'limit', 'cursor', 'order'].join(', ');
        throw new RduxError('INVALID_FILTER', `There is no filter \`${key}\`. Use ${names}.`);
      }
      return value === undefined
        ? []
        : condition(value, key, database.dialect, alone ? pageOf : undefined);
    });
    const rows = await database.rows(sql`${table.select(allOf(where))} ${pageOf('id')}`);
    const page = rows.slice(0, size).map(table.parse);
    const items: Item[] = [];
    for (const stored of page) items.push(await present(stored));
    return { items, cursor: rows.length > size ? (page.at(-1)?.id ?? null) : null };
  }

  return {
    find,
    async get(id) {
      const stored = await findById(database, table, id);
      return stored && present(stored);
    },
    async *iterate(filter) {
      let { cursor, limit: left = Infinity } = filter ?? ({} as PageFilter);
      do {
        const page = await find({ ...filter, cursor, limit: Math.min(left, STREAM_PAGE) });
        yield* page.items;
        left -= page.items.length;
        cursor = page.cursor;
      } while (cursor !== null && left > 0);
    },
    query: () => appKnex.current(table.tableName),
  };
}
