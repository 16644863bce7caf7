// A row in a trigger, as the JSON that `rdux_changes` stores.
import { identifier, join, raw, sql, type Sql } from '../../sql/sql';
import type { Column } from '../../tables/columns';
import type { Treatment } from '../setup/secret-columns';
import { HIDDEN, HIDDEN_ANEW } from '../stored';
import type { Shape } from './shape';
import { balanced, jsonObject, member, rowKeyText, storedText } from './text';

export const OLD = raw('old');
export const NEW = raw('new');

export interface Design extends Shape {
  treatment: (column: Column) => Treatment;
  ignore: readonly string[];
  strict: boolean;
}

export function cell(row: Sql, { name }: Pick<Column, 'name'>): Sql {
  return sql`${row}.${identifier(name)}`;
}

/**
 * SQLite refuses to drop a column that a trigger names. In here, a name that the rows no longer have
 * falls back on a null of that name further out.
 */
export function droppable({ columns }: Shape, rows: readonly Sql[], expression: Sql): Sql {
  const nulls = join(columns.map(({ name }) => sql`null as ${identifier(name)}`));
  return rows.reduce(
    (inner, row) => sql`(select ${inner} from (select ${nulls}) as ${row})`,
    sql`(select ${expression})`,
  );
}

export function rowKey({ key, keyIsRowid }: Shape, valueOf: (column: Column) => Sql): Sql {
  if (!keyIsRowid) return rowKeyText(key.map((column) => ({ column, value: valueOf(column) })));
  return jsonObject(key.map((column) => member(column, sql`'"i' || ${valueOf(column)} || '"'`)));
}

export function keyIn(shape: Shape, row: Sql): Sql {
  return rowKey(shape, (column) => cell(row, column));
}

/** Whatever the column's collation, and also from 1 to 1.0. */
export function anyChanged(columns: readonly Column[]): Sql {
  return balanced(
    columns.map((column) => {
      const [before, after] = [cell(OLD, column), cell(NEW, column)];
      return sql`(${before} is not ${after} collate binary or typeof(${before}) <> typeof(${after}))`;
    }),
    'or',
  );
}

export function wholeRow(design: Design, row: Sql): Sql {
  return jsonObject(design.columns.map((column) => stored(design, row, column)));
}

/** One side of an update: what changed, or all of it where the key did. */
export function updatedRow(design: Design, row: Sql, moved: Sql): Sql {
  const members = design.columns.map((column) => {
    const changed = anyChanged([column]);
    const hidden =
      row === NEW
        ? sql`case when ${moved} and ${changed} then '${raw(`${HIDDEN_ANEW}`)}' else ${JSON_HIDDEN} end`
        : JSON_HIDDEN;
    return sql`case when ${moved} or ${changed} then ${stored(design, row, column, hidden)} else '' end`;
  });
  return droppable(design, [OLD, NEW], jsonObject(members));
}

const JSON_HIDDEN = raw(`'${HIDDEN}'`);

function stored(design: Design, row: Sql, column: Column, hidden = JSON_HIDDEN): Sql {
  const value = cell(row, column);
  const json = sql`json_quote(${storedText(value)})`;
  const treatment = design.treatment(column);
  if (treatment === 'plain') return member(column, json);
  const secret = treatment === 'keep' ? sql`'[' || ${json} || ']'` : hidden;
  return member(column, sql`case when ${value} is null then 'null' else ${secret} end`);
}
