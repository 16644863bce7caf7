// A column's value has three forms. The app *gives* one, the database holds it as its own *text*,
// and the app reads it as a *value*, which is the same on both databases. Only the text is always
// exact: a Date has no microseconds, and a `timestamp` is another instant in each zone.
import { isDeepStrictEqual, types } from 'node:util';
import { setOwn } from '../sanitize/json-copy';
import { isTextual } from '../sql/conditions';
import type { Sql } from '../sql/sql';
import { dayOf, readTime } from '../sql/times';
import { isPlainObject } from '../validation';
import type { Column } from './columns';
import { parseJson, toNumber, writeJson } from './numbers';

/** One column of one row. */
export interface Cell {
  value: unknown;
  /** Where the database has said what it holds. It means the same in any session. */
  text?: string | null;
  /** Where it is yet to be written, and is to be sent otherwise than as `value`. */
  given?: unknown;
  /** A time that became or ceased to be a clock time in a zone that nothing names. */
  inAnyZone?: true;
}

/** A row, or a part of one, by the keys of its columns. */
export type Cells = Record<string, Cell>;

/** Reads, compares and writes values for one database. */
export interface Codec {
  /** `*`, and whatever more `read` needs. */
  selection(columns: readonly Column[]): Sql;
  /** From the answer to `selection`. */
  read(column: Column, answer: unknown): Cell;
  fromText(column: Column, text: string): Cell;
  /** What a statement takes to store the cell: its text if it has one, or else what Knex would send. */
  write(column: Column, cell: Cell): unknown;
  /** Whether its value alone, written in any zone, gives the same text again. */
  isPlain(column: Column, cell: Cell): boolean;
  /** Whether its values are clock times with no zone, which are read as the instants they are here. */
  isZoneless(column: Column): boolean;
  /** An expression for what the column would hold once the cell is written, where that is in doubt. */
  asStored(column: Column, cell: Cell): Sql | undefined;
}

export const NULL: Cell = Object.freeze({ value: null, text: null });

const JSONB = 3802;

const BOOLEANS = new Map<unknown, boolean>([
  [1, true],
  ['1', true],
  ['true', true],
  [0, false],
  ['0', false],
  ['false', false],
]);

export function toBoolean(given: unknown): boolean | undefined {
  return BOOLEANS.get(typeof given === 'string' ? given.toLowerCase() : given);
}

/**
 * What the app gave, with the value that is likely to be read back. That is the same in every zone,
 * and what makes no sense is left for the database. `jsonSources` are for `writeJson`.
 */
export function cellOf(column: Column, given: unknown, jsonSources?: readonly string[]): Cell {
  if (given === null || given === undefined) return NULL;
  switch (column.kind) {
    case 'number':
      return { value: numberOf(column, given), given };
    case 'boolean':
      return { value: toBoolean(given) ?? given };
    case 'time':
      return { value: timeOf(given) ?? given, given };
    case 'date':
      // Any other time means a day only in some zone, so it is settled once, when it is written.
      return { value: types.isDate(given) && +given % 86_400_000 === 0 ? dayOf(given) : given };
    case 'json': {
      const cell = jsonCell(given, jsonSources);
      return column.typeId === JSONB
        ? { ...cell, value: copyValue(cell.value, byJsonbOrder) }
        : cell;
    }
    case 'text':
      return { value: textOf(given) };
    default:
      return { value: given };
  }
}

/** A default that is a plain literal. Undefined for one that is computed, like `now()`, or of an uncommon type. */
export function constantDefault(column: Column): Cell | undefined {
  const { defaultSql, kind, generated } = column;
  if (generated) return undefined;
  if (defaultSql === null || /^null\b/i.test(defaultSql)) return NULL;
  const text = literalIn(defaultSql);
  if (text === undefined || kind === 'other') return undefined;
  return kind === 'json' ? { value: readJson(text), given: text } : cellOf(column, text);
}

/** The literal default of an uncommon type, such as an array or an enum, or else null. */
export function textDefault(column: Column, codec: Codec): Cell {
  const text = literalIn(column.defaultSql ?? '');
  if (text === undefined) return NULL;
  // SQLite has no types of that kind, and so no ids.
  return column.typeId ? codec.fromText(column, text) : { value: text };
}

function literalIn(defaultSql: string): string | undefined {
  const [, quoted, bare, cast] =
    /^(?:'((?:[^']|'')*)'(?:::.+)?|(-?[\d.]+|true|false)|\(([\d.]+)\)::.+)$/i.exec(defaultSql) ??
    [];
  return quoted?.replaceAll("''", "'") ?? bare ?? cast;
}

/** SQLite lets any text into a JSON column. */
export function readJson(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

/** Two texts of one JSON object or array, whatever the order of their keys. */
export function isSameJson(a: unknown, b: unknown): boolean {
  if (typeof a !== 'string' || typeof b !== 'string' || !/^\s*[[{]/.test(a)) return false;
  return isDeepStrictEqual(readJson(a), readJson(b));
}

/** The row as the app sees it. It may change what it gets. */
export function stateOf(cells: Cells): Record<string, unknown> {
  const state: Record<string, unknown> = {};
  for (const [key, { value }] of Object.entries(cells)) state[key] = copyValue(value);
  return state;
}

/** A copy that the app may change, with plain parts of this realm. */
export function copyValue<T>(value: T, keyOrder?: (a: string, b: string) => number): T {
  if (typeof value !== 'object' || value === null) return value;
  if (types.isDate(value)) return new Date(value.getTime()) as T;
  if (types.isUint8Array(value)) return Buffer.from(value) as T;
  if (Array.isArray(value))
    return Array.from(value, (item: unknown) => copyValue(item, keyOrder)) as T;
  // A class may keep more than a copy can see.
  if (!isPlainObject(value)) return value;
  const copy = {};
  const entries = Object.entries(value);
  if (keyOrder) entries.sort(([a], [b]) => keyOrder(a, b));
  for (const [key, item] of entries) setOwn(copy, key, copyValue(item, keyOrder));
  return copy as T;
}

/** The order in which a `jsonb` gives its keys back. */
export function byJsonbOrder(a: string, b: string): number {
  return Buffer.byteLength(a) - Buffer.byteLength(b) || Buffer.from(a).compare(Buffer.from(b));
}

export function isInteger({ type }: Column): boolean {
  return /int/i.test(type);
}

function numberOf(column: Column, given: unknown): unknown {
  if (!isTextual(given) || (typeof given === 'number' && !Number.isFinite(given))) return given;
  const text = String(given);
  const number = toNumber(text);
  // Above 2^53, a number that prints as this integer may yet be its neighbour.
  const isRounded =
    typeof number === 'number' &&
    isInteger(column) &&
    /^-?\d{16,}$/.test(text) &&
    BigInt(number) !== BigInt(text);
  return isRounded ? text : number;
}

function timeOf(given: unknown): Date | undefined {
  if (typeof given === 'string') return readTime(given);
  const time = types.isDate(given) || typeof given === 'number' ? new Date(+given) : undefined;
  return time && !Number.isNaN(time.getTime()) ? time : undefined;
}

function jsonCell(given: unknown, sources?: readonly string[]): Cell {
  // With Knex, JSON is often passed as text.
  const parsed = typeof given === 'string' && /^\s*[[{]/.test(given) ? readJson(given) : given;
  if (parsed !== given) {
    // `JSON.stringify` has quoted the numbers that the row gave as text.
    const hasQuoted = sources && writeJson(parsed, sources) !== JSON.stringify(parsed);
    return {
      value: parsed,
      given: hasQuoted ? writeJson(parsed, [...sources, given as string]) : given,
    };
  }
  const text = writeJson(given, sources);
  return { value: parseJson(text), given: text };
}

function textOf(given: unknown): unknown {
  if (types.isDate(given)) return given.toISOString();
  if (types.isUint8Array(given)) return Buffer.from(given);
  return typeof given === 'object' ? writeJson(given) : (given as string | number).toString();
}
