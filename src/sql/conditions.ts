import { hash } from 'node:crypto';
import { types } from 'node:util';
import { parseTime } from '../dates';
import { RduxError } from '../errors';
import { JsonCopier, storableText } from '../sanitize/json-copy';
import type { Dialect } from './dialect';
import { parseId } from './ids';
import { join, literal, oneOf, raw, sql, type Sql } from './sql';

/** Turns the value of one filter key into SQL, or refuses it. */
export type Condition = (value: unknown, key: string, dialect: Dialect) => Sql;

// PostgreSQL can't index much more.
const CUT_LENGTH = 255;

/** The columns that hold `indexedText` of a member of the meta. */
const COPIED_FROM_META: Partial<Record<string, string>> = {
  actor_id: 'actorId',
  request_id: 'requestId',
};

/** Text of any length, in a form that can be indexed. It is stored, so it must never change. */
export function indexedText(value: string | number | bigint): string {
  const text = storableText(String(value));
  return text.length < CUT_LENGTH ? text : `${cutText(text)}#${hash('sha256', text).slice(0, 32)}`;
}

/** What the first release indexed, which is the same for all texts that begin alike. */
export function cutText(text: string): string {
  return storableText(text.slice(0, CUT_LENGTH));
}

/** No `indexedText` has this length. */
export function mayBeCut(indexed: string): boolean {
  return indexed.length === CUT_LENGTH;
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
    return hasText(column, values);
  };

export function hasText(column: string, values: readonly (string | number | bigint)[]): Sql {
  const texts = values.map((value) => storableText(String(value)));
  const member = COPIED_FROM_META[column];
  if (member === undefined) return oneOf(column, texts);
  const matches = oneOf(column, texts.map(indexedText));
  const long = texts.filter((text) => text.length >= CUT_LENGTH);
  if (long.length === 0) return matches;
  const isWhole = oneOf(`meta ->> '${member}'`, long);
  return sql`(${matches} or (${oneOf(column, long.map(cutText))} and ${isWhole}))`;
}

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
    types.isDate(value) && !Number.isNaN(value.getTime()),
    key,
    'a Date, or a time as text',
  );
  // One from another realm would not be known for a Date further on.
  return new Date(value.getTime());
}
