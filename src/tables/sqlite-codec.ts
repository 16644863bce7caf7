import { types } from 'node:util';
import { join, raw, sql } from '../sql/sql';
import { dayOf } from '../sql/times';
import type { Column } from './columns';
import { toNumber } from './numbers';
import { cellOf, isInteger, NULL, readJson, type Cell, type Codec } from './values';

/**
 * Any column can hold any type, so the text begins with a letter for it: `i` an integer, `r` a real,
 * `t` text, `b` a blob in base64, and `z` text with a NUL, in base64 too.
 */
export const sqliteCodec: Codec = {
  // The drivers would round a big integer, and give 1 and 1.0 alike.
  selection: (columns) =>
    join([
      raw('*'),
      ...columns
        // In double quotes, the sqlite3 driver takes the name of a dropped column for a string.
        .map(({ name }) => raw(`\`${name.replaceAll('`', '``')}\``))
        .map(
          (column) => sql`case typeof(${column}) when 'integer' then 'i' || ${column}
          when 'text' then 't' || ${column} else ${column} end as ${column}`,
        ),
    ]),

  read(column, answer) {
    if (answer === null) return NULL;
    if (typeof answer === 'number') return fromText(column, `r${answer}`);
    if (typeof answer !== 'string') return fromText(column, `b${base64(answer as Uint8Array)}`);
    return fromText(column, answer.includes('\0') ? `z${base64(answer.slice(1))}` : answer);
  },

  fromText,

  write(column, cell) {
    const { text } = cell;
    if (text === null) return null;
    if (text === undefined) {
      const sent = sentFor(column, cell);
      return typeof sent === 'bigint' ? asInteger(String(sent)) : sent;
    }
    const held = heldIn(text);
    if (text.startsWith('i')) return asInteger(text.slice(1));
    return text.startsWith('r') ? sql`cast(${held} as real)` : held;
  },

  isPlain(column, { value, text }) {
    if (typeof text !== 'string') return true;
    if (text.startsWith('b')) return types.isUint8Array(value) && column.kind !== 'json';
    const sent = sentFor(column, cellOf(column, value));
    if (column.kind === 'number' || column.kind === 'boolean')
      return !text.startsWith('z') && String(sent) === text.slice(1);
    return typeof sent === 'string' && text === `t${sent}`;
  },

  isZoneless: () => false,
  asStored: () => undefined,
};

function fromText(column: Column, text: string): Cell {
  return { value: valueOf(column, heldIn(text)), text };
}

function heldIn(text: string): unknown {
  const rest = text.slice(1);
  switch (text[0]) {
    case 'i':
      return Number.isSafeInteger(Number(rest)) ? Number(rest) : BigInt(rest);
    case 'r':
      return Number(rest);
    case 'b':
      return Buffer.from(rest, 'base64');
    case 'z':
      return Buffer.from(rest, 'base64').toString();
    default:
      return rest;
  }
}

function valueOf(column: Column, held: unknown): unknown {
  const { kind } = column;
  if (kind === 'date' || kind === 'time') {
    // Knex stores a Date as its milliseconds, and under Jest as what `toString` gives.
    const isDate = typeof held === 'number' || (typeof held === 'string' && / GMT\b/.test(held));
    const date = isDate ? new Date(held) : undefined;
    if (date && !Number.isNaN(+date)) return kind === 'date' ? dayOf(date) : date;
  }
  if (kind === 'date' && typeof held === 'string')
    return /^\d{4}-\d\d-\d\d(?=[ T]\d)/.exec(held)?.[0] ?? held;
  if (kind === 'json' && typeof held === 'string') return readJson(held);
  if (typeof held === 'bigint' && kind !== 'number') return toNumber(String(held));
  return kind === 'json' ? held : cellOf(column, held).value;
}

/** What Knex would send, but a Date as ISO text, which SQLite's date functions can read. */
function sentFor(column: Column, { value, given = value }: Cell): unknown {
  const sent = column.kind === 'time' && typeof given === 'number' ? value : given;
  if (types.isDate(sent)) return column.kind === 'date' ? dayOf(sent) : sent.toISOString();
  if (typeof sent === 'boolean') return Number(sent);
  // The digits that it prints as, which the column makes an integer of.
  return typeof sent === 'number' && isInteger(column) && typeof value === 'string' ? value : sent;
}

/** The sqlite3 driver can't bind a bigint. This goes as a number in SQL would, a real if it must. */
function asInteger(digits: string): unknown {
  return sql`(${digits} + 0)`;
}

function base64(content: string | Uint8Array): string {
  return Buffer.from(content).toString('base64');
}
