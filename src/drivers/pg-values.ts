import { readTime } from '../sql/times';

type Parser = (text: string) => unknown;

export interface PgTypes {
  getTypeParser(oid: number): Parser;
}

export interface PgParsers extends PgTypes {
  arrayParser: { create(text: string): { parse(): unknown[] } };
}

const asText: Parser = (text) => text;
const asTime: Parser = (text) => readTime(text) ?? text;

// By type id. The app may have changed pg's parsers, and rdux's records must not change with them.
const PARSERS = new Map<number, Parser>([
  [16, (text) => text === 't'], // boolean
  [21, Number], // smallint
  [23, Number], // integer
  [1184, asTime], // timestamptz
  // bigint, text, json, point, circle, date, interval, numeric, uuid, jsonb
  ...[20, 25, 114, 600, 718, 1082, 1186, 1700, 2950, 3802].map((oid): [number, Parser] => [
    oid,
    asText,
  ]),
]);

export function ownTypes(defaults: PgTypes): PgTypes {
  return { getTypeParser: (oid) => PARSERS.get(oid) ?? defaults.getTypeParser(oid) };
}

/** Leaves every value as the database wrote it. */
export const VERBATIM: PgTypes = { getTypeParser: () => asText };
