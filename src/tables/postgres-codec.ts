import { isDeepStrictEqual, types } from 'node:util';
import type { Driver } from '../drivers/driver';
import { identifier, join, raw, sql, type Sql } from '../sql/sql';
import { fromLocalClock, hasZone, inUtc, readTime, unreadableTime } from '../sql/times';
import type { Column } from './columns';
import { losesDigits, numbersIn, parseJson, toNumber, writeJson } from './numbers';
import { cellOf, NULL, type Cell, type Codec } from './values';

const FLOAT = /^(real|double precision)$/;
const HAS_DATES = /^(date|timestamp|(ts|tstz|date)(multi)?range)\b/;
const HAS_INSTANTS = /^(timestamp(\(\d\))? with time zone|tstz)/;
const ZONELESS = /^(timestamp(\(\d\))? without time zone|date\[)/;
const PLAIN_ARRAY = /^(text|character|uuid|smallint|integer|bigint|boolean)\b.*\[\]$/;
const ISO_DAY = /\d{4}-\d\d-\d\d/;
const INSTANT = /\d{4,6}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?[+-][\d:]+( BC)?/g;

/** The text is PostgreSQL's own output, with instants in UTC. */
export function postgresCodec(driver: Driver): Codec {
  function valueOf(column: Column, text: string): unknown {
    const { kind, type, typeId } = column;
    switch (kind) {
      case 'boolean':
        return text === 't';
      case 'number':
        return FLOAT.test(type) ? Number(text) : cellOf(column, text).value;
      case 'json':
        return parseJson(text);
      case 'time':
        return timeOf(text);
      case 'other':
        return type.endsWith('[]') ? arrayOf(column, text) : driver.parse(typeId, text);
      default:
        return text;
    }
  }

  /** Text where no Date can stand for it, as for `infinity`. */
  function timeOf(text: string): Date | string {
    const time = readTime(text);
    if (!time) return text;
    // By the text, since the column's type may have changed under the running app.
    return !hasZone(text) && !driver.writesDatesInUtc ? fromLocalClock(time) : time;
  }

  /** As pg gives it, unless that would lose something. */
  function arrayOf({ type, typeId }: Column, text: string): unknown {
    const each = (read: (item: string) => unknown): unknown =>
      mapItems(driver.splitArray(text), (item) => read(item as string));
    if (type.startsWith('timestamp')) return each(timeOf);
    if (type.startsWith('json')) return each(parseJson);
    if (type.startsWith('numeric') && text.match(/[\d.]+/g)?.some(losesDigits))
      return each(toNumber);
    return driver.parse(typeId, text);
  }

  function fromText(column: Column, text: string): Cell {
    const { type } = column;
    if (HAS_DATES.test(type) && /\d\d/.test(text.replace(/^\[.*\]=/, '')) && !ISO_DAY.test(text))
      throw unreadableTime();
    const exact = HAS_INSTANTS.test(type) ? text.replace(INSTANT, inUtc) : text;
    return { value: valueOf(column, text), text: exact };
  }

  function write({ kind, type }: Column, { text, value, given = value }: Cell): unknown {
    if (text !== undefined) return text;
    if (type.startsWith('json') && Array.isArray(given))
      return mapItems(given, (item) => (typeof item === 'object' ? writeJson(item) : item));
    const sent = kind === 'time' && typeof given === 'number' ? value : given;
    // pg would write the local offset, and drop its seconds.
    return HAS_INSTANTS.test(type) ? mapItems(sent, instantAsText) : sent;
  }

  return {
    selection: (columns) =>
      join([
        raw('*'),
        ...columns
          .filter(({ isRounded }) => isRounded)
          .map(({ name }) => sql`${bitsOf(identifier(name))} as ${identifier(name)}`),
      ]),
    read(column, answer) {
      if (typeof answer !== 'string') return NULL;
      return fromText(column, column.isRounded ? floatFromBits(column, answer) : answer);
    },
    fromText,
    write,
    isPlain: (column, cell) => isPlain(driver, column, cell),
    isZoneless: ({ type }) => ZONELESS.test(type),
    asStored(column, cell) {
      // A cast would cut a text that a write refuses.
      if (column.kind === 'text' && column.type !== 'uuid') return undefined;
      const cast = sql`cast(${write(column, cell)} as ${raw(column.type)})`;
      return column.isRounded ? bitsOf(cast) : cast;
    },
  };
}

function bitsOf(float: Sql): Sql {
  return sql`encode(float8send(${float}), 'hex')`;
}

/** The fewest digits that give this float again. */
function floatFromBits({ type }: Column, hex: string): string {
  const float = Buffer.from(hex, 'hex').readDoubleBE();
  if (Object.is(float, -0)) return '-0';
  for (let digits = 1; type === 'real' && digits <= 9; digits++) {
    const short = Number(float.toPrecision(digits));
    if (Math.fround(short) === float) return String(short);
  }
  return String(float);
}

function isPlain(driver: Driver, { kind, type }: Column, { value, text }: Cell): boolean {
  if (typeof text !== 'string') return true;
  switch (kind) {
    case 'number':
      // A fixed scale puts the zeros back.
      return String(value) === text || type.includes('(');
    case 'time':
      return HAS_INSTANTS.test(type) && instantAsText(value) === text;
    case 'json':
      // Only its text keeps the spacing of a `json`, and the order of its keys.
      if (type === 'json' || typeof value !== 'object' || value === null) return false;
      return [...numbersIn(text)].every(([number]) => String(Number(number)) === number);
    case 'other':
      if (HAS_INSTANTS.test(type)) return false;
      if (value === text) return true;
      // The value may come from a parser of the app's, which need not keep all.
      if (type === 'bytea') return types.isUint8Array(value);
      return (
        PLAIN_ARRAY.test(type) &&
        text.startsWith('{') &&
        isDeepStrictEqual(mapItems(value, itemAsText), driver.splitArray(text))
      );
    default:
      return true;
  }
}

function itemAsText(item: unknown): unknown {
  if (typeof item === 'boolean') return item ? 't' : 'f';
  return typeof item === 'number' ? String(item) : item;
}

function instantAsText(value: unknown): unknown {
  return types.isDate(value) && !Number.isNaN(+value) ? inUtc(value.toISOString()) : value;
}

function mapItems(value: unknown, change: (item: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mapItems(item, change));
  return value === null || value === undefined ? null : change(value);
}
