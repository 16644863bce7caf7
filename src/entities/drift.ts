import { isDeepStrictEqual } from 'node:util';
import { identifier, join, onAppTable, sql, type Row } from '../sql/sql';
import type { Cell, Cells } from '../tables/values';
import type { Catalog } from './catalog';
import type { EntityTable, Field } from './entity-table';
import { couldBeAnotherZone, couldHaveBeenRead } from './first-release';
import type { Replayed } from './replay';

/** The replayed cells that the row does not hold. */
export async function driftOf(
  catalog: Catalog,
  table: EntityTable,
  { cells, isFirstRelease }: Replayed,
  row: Cells,
): Promise<Cells> {
  const { codec } = table;
  const pairOf = ({ key }: Field): [Cell, Cell] => [cells?.[key] as Cell, row[key] as Cell];
  const suspects = table.sourced.filter((field) => {
    const [cell, held] = pairOf(field);
    if (field === table.id || field.generated) return false;
    if (cell.inAnyZone && couldBeAnotherZone(cell.value, held.value)) return false;
    if (isFirstRelease && !cell.text) return !couldHaveBeenRead(table, field, cell, held);
    if (cell.text !== undefined) return cell.text !== held.text;
    if (!isDeepStrictEqual(cell.value, held.value)) return true;
    // Stored data has lost the order of its keys, which a `json` keeps.
    if (field.type === 'json') return false;
    return !codec.isPlain(field, held) && codec.asStored(field, cell) !== undefined;
  });

  // The events tell nothing of what a corrected `apply`, or a column's new type, is rounded to.
  const casts = suspects.flatMap((field) => {
    const cast = codec.asStored(field, pairOf(field)[0]);
    return cast ? sql`${cast} as ${identifier(field.name)}` : [];
  });
  const { database } = catalog.core;
  const [answer] =
    casts.length === 0
      ? []
      : await database
          .transaction((scope) => scope.rows(onAppTable(sql`select ${join(casts)}`)))
          .catch((error: unknown): Row[] => {
            if (database.driver.wire.refusedValues(error)) return [];
            throw error;
          });
  const drifted = suspects.filter(
    (field) =>
      answer?.[field.name] === undefined ||
      codec.read(field, answer[field.name]).text !== pairOf(field)[1].text,
  );
  return Object.fromEntries(drifted.map((field) => [field.key, pairOf(field)[0]]));
}
