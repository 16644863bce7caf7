import { parseTime } from '../dates';
import { RduxError } from '../errors';
import { JsonCopier, storableText } from '../sanitize/json-copy';
import type { Dialect } from './dialect';
import { parseId } from './ids';
import { join, literal, oneOf, raw, sql, type Sql } from './sql';

/** Turns the value of one filter key into SQL, or refuses it. */
export type Condition = (value: unknown, key: string, dialect: Dialect, page?: PageOf) => Sql;

/** The end of a subquery that selects ids as `column`, which cuts it down to the page in hand. */
export type PageOf = (column: string) => Sql;

// PostgreSQL can't index much more.
const INDEXED_TEXT_LENGTH = 255;

export function indexedText(value: string | number | bigint): string {
  return storableText(String(value).slice(0, INDEXED_TEXT_LENGTH));
}

export function requireFilter(holds: unknown, key: string, expected: string): asserts holds {
  if (!holds) throw new RduxError('INVALID_FILTER', `The filter \`${key}\` must be ${expected}.`);
}

export function isTextual(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
}

export const textIs =
  (column: string): Condition =>
  (value, key) => {
    if (value === null) return raw(`${column} is null`);
    const values = [value].flat();
    requireFilter(values.every(isTextual), key, 'text, or an array of texts');
    return oneOf(column, values.map(indexedText));
  };

export const idIs =
  (column: string): Condition =>
  (value, key) => {
    if (value === null) return raw(`${column} is null`);
    const id = parseId(value);
    requireFilter(id, key, 'a UUID');
    return sql`${raw(column)} = ${id}`;
  };

/** Rows with the `usual` status are left out of the status index, to keep it small. */
export function hasStatus(wanted: readonly string[], usual: string): Sql {
  const matches =
    wanted.length === 0 ? raw('1 = 0') : sql`status in (${join(wanted.map(literal))})`;
  // SQLite uses a partial index only where the query repeats its condition.
  return wanted.includes(usual) ? matches : sql`${matches} and status <> ${literal(usual)}`;
}

export const statusIs =
  (statuses: readonly string[], usual: string): Condition =>
  (value, key) => {
    const wanted = [value].flat() as string[];
    const known = wanted.every((status) => statuses.includes(status));
    requireFilter(known, key, `one of ${statuses.join(', ')}`);
    return hasStatus(wanted, usual);
  };

export const contains =
  (column: string): Condition =>
  (value, key, dialect) => {
    const json = new JsonCopier().copyAll(value);
    requireFilter(typeof json === 'object' && json !== null, key, 'an object or an array');
    requireFilter(fits(json, 10), key, 'at most 10 levels deep, with at most 50 members in each');
    // An actor's id is stored as text.
    if (column === 'meta' && 'actorId' in json && isTextual(json.actorId))
      json.actorId = String(json.actorId);
    return dialect.contains(column, json);
  };

function fits(json: unknown, levels: number): boolean {
  if (typeof json !== 'object' || json === null) return true;
  const members = Object.values(json);
  return levels > 0 && members.length <= 50 && members.every((item) => fits(item, levels - 1));
}

export function toTime(value: unknown, key: string): Date {
  if (typeof value === 'string') return parseTime(value, key);
  requireFilter(
    value instanceof Date && !Number.isNaN(value.getTime()),
    key,
    'a Date, or a time as text',
  );
  return value;
}
