// A row in a trigger, as the JSON that `rdux_changes` stores.
import { identifier, join, literal, raw, sql, type Sql } from '../../sql/sql';
import type { Column } from '../../tables/columns';
import type { Treatment } from '../setup/secret-columns';
import { HIDDEN, HIDDEN_ANEW } from '../stored';
import type { Shape } from './shape';
import { rowKeyText, storedText } from './text';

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
  const [column] = key as [Column];
  return sql`(${literal(`{${JSON.stringify(column.name)}:"i`)} || ${valueOf(column)} || '"}')`;
}

export function keyIn(shape: Shape, row: Sql): Sql {
  return rowKey(shape, (column) => cell(row, column));
}

/** As a tree, since SQLite limits an expression's depth. */
export function anyChanged(columns: readonly Column[]): Sql {
  const [first] = columns;
  if (columns.length <= 1) return first ? differ(cell(OLD, first), cell(NEW, first)) : raw('0');
  const half = columns.length >> 1;
  return sql`(${anyChanged(columns.slice(0, half))} or ${anyChanged(columns.slice(half))})`;
}

/** Whatever the column's collation, and also 1 from 1.0. */
function differ(before: Sql, after: Sql): Sql {
  return sql`(${before} is not ${after} collate binary or typeof(${before}) <> typeof(${after}))`;
}

/** Whether an update is to be recorded. A generated column changes with those that it is made of. */
export function isHeeded({ ignore }: Design, { name, generated }: Column): boolean {
  return !generated && !ignore.includes(name);
}

export function wholeRow(design: Design, row: Sql): Sql {
  return sql`(select ${objectOf(design, raw('column3'))} from ${cellsOf(design, [row])})`;
}

/**
 * Both sides of an update, a line each, or null where it is not to be recorded. They have what changed,
 * or all of it where the row `moved`.
 */
export function bothSides(design: Design, moved?: Sql): Sql {
  const [before, after] = [raw('column3'), raw('column4')];
  const changed = differ(before, after);
  const hidden =
    moved && sql`iif(${moved} and ${changed}, '${raw(`${HIDDEN_ANEW}`)}', ${JSON_HIDDEN})`;
  const sides = sql`(select ${objectOf(design, before)} || char(10) || ${objectOf(design, after, hidden)}
    || case when max(column2 & ${raw(`${HEEDED}`)}) then '' end from ${cellsOf(design, [OLD, NEW])}
    where ${moved ? sql`${moved} or ${changed}` : changed})`;
  return droppable(design, [OLD, NEW], sides);
}

const JSON_HIDDEN = raw(`'${HIDDEN}'`);
const HEEDED = 1;
const FLAGS = { plain: 0, keep: 2, hide: 4 };

/**
 * A row for each column: its name, its flags, and its values. SQLite compiles a trigger anew for each
 * statement, and this way the long part is compiled once, however wide the table.
 */
function cellsOf(design: Design, rows: Sql[]): Sql {
  const cells = design.columns.map((column) => {
    const flags = FLAGS[design.treatment(column)] + (isHeeded(design, column) ? HEEDED : 0);
    // The plus keeps the first row's affinity off the others.
    const values = join(rows.map((row) => sql`+${cell(row, column)}`));
    return sql`(${literal(`${JSON.stringify(column.name)}:`)}, ${raw(`${flags}`)}, ${values})`;
  });
  // The limit keeps SQLite from copying the `where` around this into each row.
  return sql`(select * from (values ${join(cells)}) limit -1)`;
}

function objectOf(design: Design, value: Sql, hidden = JSON_HIDDEN): Sql {
  const json = sql`json_quote(${storedText(value)})`;
  const stored = design.columns.every((column) => design.treatment(column) === 'plain')
    ? json
    : sql`case when ${value} is null then 'null' when column2 & ${raw(`${FLAGS.hide}`)} then ${hidden}
        when column2 & ${raw(`${FLAGS.keep}`)} then '[' || ${json} || ']' else ${json} end`;
  return sql`'{' || group_concat(column1 || ${stored}) || '}'`;
}
