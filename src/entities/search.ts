import { storableText } from '../sanitize/json-copy';
import { allOf, raw, sql, type Sql } from '../sql/sql';
import { cellOf } from '../tables/values';
import type { EntityTable, Field } from './entity-table';
import type { EntityId, State } from './types';

interface Search {
  /** `text` is as a person typed it, and may suit no row at all. */
  match?: { field: Field; text: string };
  before?: EntityId;
  limit: number;
}

const NONE = raw('1 = 0');

/** Rows by falling id. */
export function searchRows(table: EntityTable, { match, before, limit }: Search): Promise<State[]> {
  const id = sql`${table.name}.${table.id.quoted}`;
  const where = [
    ...(match ? [equalsText(table, match.field, match.text)] : []),
    ...(before === undefined ? [] : [sql`${id} < ${table.boundId(before)}`]),
  ];
  return table.select(sql`${allOf(where)} order by ${id} desc limit ${limit}`);
}

function equalsText(table: EntityTable, field: Field, text: string): Sql {
  const { quoted, kind, type } = field;
  if (field === table.id) {
    const id = table.parseId(text);
    return id === undefined ? NONE : sql`${quoted} = ${table.boundId(id)}`;
  }
  const { value } = cellOf(field, storableText(text));
  if (kind === 'number')
    return /^-?\d{1,99}(\.\d{1,99})?$/.test(text)
      ? sql`${quoted} = cast(${text} as numeric)`
      : NONE;
  if (kind === 'boolean' || kind === 'time')
    return typeof value === 'string' ? NONE : sql`${quoted} = ${value}`;
  const isText = kind === 'text' && type !== 'uuid';
  return isText ? sql`${quoted} = ${value}` : sql`cast(${quoted} as text) = ${value}`;
}
