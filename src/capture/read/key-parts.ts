// The stored texts that one column of a key may have, for a value that the app gave.
import { types } from 'node:util';
import { codeOf } from '../../errors';
import { storableText } from '../../sanitize/json-copy';
import { parseId } from '../../sql/ids';
import { join, onAppTable, raw, sql, type Row, type Sql } from '../../sql/sql';
import { dayOf, inUtc, readTime } from '../../sql/times';
import { codecFor } from '../../tables/codec';
import type { Column } from '../../tables/columns';
import { cellOf, toBoolean } from '../../tables/values';
import type { Database } from '../../transactions/database';
import { triggersFor } from '../triggers';

export type KeyPart = string | number | bigint | boolean | Date | Uint8Array;

/** One way in which the column may hold it. */
export interface Spelling {
  text: string;
  /** An expression that can be compared with the column. */
  value: Sql;
}

const INTEGER_BITS: Partial<Record<string, number>> = { smallint: 16, integer: 32, bigint: 64 };

/** The likeliest first. None for what the column can't hold. */
export function spellingsOf(
  database: Database,
  column: Column,
  part: KeyPart,
): Promise<Spelling[]> {
  return (database.dialect.name === 'postgres' ? onPostgres : onSqlite)(database, column, part);
}

/** Two of its values are equal only if their texts are. */
export function hasOneSpelling({ type }: Column): boolean {
  return /^(smallint|integer|bigint|uuid)$/i.test(type);
}

async function onPostgres(database: Database, column: Column, part: KeyPart): Promise<Spelling[]> {
  const spelt = (...texts: (string | undefined)[]): Spelling[] =>
    texts.flatMap((text) => (text === undefined ? [] : [{ text, value: sql`${text}` }]));
  const text = plainText(part);
  if (text !== storableText(text)) return [];
  const bits = INTEGER_BITS[column.type];
  if (bits) return spelt(integerIn(text, bits));
  if (column.type === 'uuid') return spelt(parseId(text));
  if (/^(text|character varying(\(\d+\))?)$/.test(column.type)) return spelt(text);
  if (column.type === '') {
    const times = types.isDate(part) ? [inUtc(text), inUtc(text).slice(0, -3), dayOf(part)] : [];
    return spelt(typeof part === 'boolean' ? text[0] : text, parseId(text), ...times);
  }

  const sent = codecFor(database.driver).write(column, cellOf(column, part));
  const value = sql`cast(${sent} as ${raw(column.type)})`;
  // A cast rounds and cuts, and would then find another row.
  const statement = onAppTable(
    sql`select ${triggersFor(database.dialect).textOf(column, value)} as text where ${value} = ${sent}`,
  );
  const rows = await (
    database.scope
      ? database.transaction((scope) => scope.rows(statement))
      : database.rows(statement)
  ).catch((error: unknown): Row[] => {
    if (codeOf(error).startsWith('22')) return [];
    throw error;
  });
  return rows.map((row) => ({ text: row.text as string, value }));
}

/** Any column can hold any type, and drivers differ in what they make of a number or a Date. */
async function onSqlite(database: Database, column: Column, part: KeyPart): Promise<Spelling[]> {
  const values = sqliteValues(column, part);
  const triggers = triggersFor(database.dialect);
  const keys = values.map(
    (value, at) => sql`${triggers.rowKeyOf([{ column, value }])} as ${raw(`k${at}`)}`,
  );
  const [row = {}] = await database.rows(sql`select ${join(keys)}`);
  return values.map((value, at) => {
    const [text = ''] = Object.values(
      JSON.parse(row[`k${at}`] as string) as Record<string, string>,
    );
    return { text, value };
  });
}

function sqliteValues(column: Column, part: KeyPart): Sql[] {
  if (types.isUint8Array(part)) return [sql`${Buffer.from(part)}`];
  const text = plainText(part);
  const isTime = column.kind === 'time' || column.kind === 'date';
  const time = types.isDate(part) ? part : isTime ? readTime(text) : undefined;
  const truth =
    typeof part === 'boolean' || column.kind === 'boolean' ? toBoolean(text) : undefined;
  const number = String(time?.getTime() ?? (truth === undefined ? text : Number(truth)));
  const integer = integerIn(number, 64);

  const texts = [text, parseId(text), ...(time ? timeTexts(time, column) : [])];
  const asText = [...new Set(texts)].flatMap((one) => (one === undefined ? [] : [sql`${one}`]));
  const asNumber = integer === undefined ? [] : [sql`cast(${integer} as integer)`];
  if (/^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(number) && String(Number(number)) === number)
    asNumber.push(sql`cast(${Number(number)} as real)`);
  const hex = /^\\x((?:[\da-f]{2})*)$/i.exec(text)?.[1];
  const asBlob = hex === undefined ? [] : [sql`${Buffer.from(hex, 'hex')}`];

  // '007' and '7' are two rows there.
  if (/char|clob|text/i.test(column.type))
    return [...asText, ...(typeof part === 'string' ? [] : asNumber), ...asBlob];
  const isText = typeof part === 'string' && column.kind !== 'number';
  return [...(isText ? [...asText, ...asNumber] : [...asNumber, ...asText]), ...asBlob];
}

function timeTexts(time: Date, { kind }: Column): string[] {
  const iso = time.toISOString();
  const clock = iso.replace('T', ' ').replace(/(\.000)?Z$/, '');
  return kind === 'time' ? [iso, clock] : [dayOf(time), iso, clock];
}

function plainText(part: KeyPart): string {
  if (types.isUint8Array(part)) return `\\x${Buffer.from(part).toString('hex')}`;
  return types.isDate(part) ? part.toISOString() : String(part);
}

function integerIn(text: string, bits: number): string | undefined {
  if (!/^-?\d{1,19}$/.test(text)) return undefined;
  const integer = BigInt(text);
  return BigInt.asIntN(bits, integer) === integer ? String(integer) : undefined;
}
