import { isDeepStrictEqual } from 'node:util';
import { cellOf, type Cell, type Cells } from '../../tables/values';
import type { EntityTable, Field } from '../entity-table';
import type { Replacements } from './replacements';

export function isNamed({ key, name }: Field, replacements: Replacements): boolean {
  return replacements.has(key) || replacements.has(name);
}

/** For a column that is named. */
export function replacementOf(field: Field, replacements: Replacements, old?: unknown): Cell {
  const key = replacements.has(field.key) ? field.key : field.name;
  return cellOf(field, replacements.replace(key, old));
}

/** The column's replacement, or the cell with the keys inside it replaced. Itself where that changes nothing. */
export function redactCell(
  { codec }: EntityTable,
  field: Field,
  cell: Cell,
  replacements: Replacements,
): Cell {
  if (isNamed(field, replacements)) {
    const replaced = replacementOf(field, replacements, cell.value);
    return haveOneValue(replaced, cell) ? cell : replaced;
  }
  const value = replacements.within(cell.value);
  if (isDeepStrictEqual(value, cell.value)) return cell;
  if (cell.text && /^jsonb?\[/.test(field.type))
    return codec.fromText(field, redactItems(cell.text, replacements));
  const json = field.kind === 'json' && codec.write(field, cell);
  if (typeof json !== 'string') return cellOf(field, value);
  // The old text has the digits of the numbers that stay, and what the codec puts before JSON.
  const replaced = cellOf(field, value, [json]);
  if (!cell.text) return replaced;
  return { ...replaced, text: cell.text.slice(0, -json.length) + (replaced.given as string) };
}

/** For the text of a PostgreSQL array of JSON, which alone has all the digits of its numbers. */
function redactItems(array: string, replacements: Replacements): string {
  return array.replace(/"([^"\\]*(?:\\.[^"\\]*)*)"/gs, (_item, escaped: string) => {
    const json = replacements.within(escaped.replace(/\\(.)/gs, '$1')) as string;
    return `"${json.replace(/["\\]/g, '\\$&')}"`;
  });
}

export function redactRow(table: EntityTable, row: Cells, replacements: Replacements): Cells {
  return Object.fromEntries(
    table.fields.map((field) => [
      field.key,
      redactCell(table, field, row[field.key] as Cell, replacements),
    ]),
  );
}

export function haveOneValue(a: Cell | undefined, b: Cell | undefined): boolean {
  return isDeepStrictEqual(a?.value, b?.value);
}

/** For a key inside JSON, and for a column that has been dropped or renamed. */
export function noColumn(key: string): Field {
  return { key, name: key, kind: 'other', type: '', generated: false } as Field;
}
