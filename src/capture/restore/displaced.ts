// A change knows its columns only by name, and a migration may have given that to another column.
import type { StoredRow } from '../stored';
import type { AppTable } from './app-table';

// An object lists such keys first, whatever their order was.
const NUMBER = /^\d+$/;

/**
 * A whole row is stored in the order of its columns, and new ones come last. So a name that has
 * another place now is that of another column, or the table has been built anew.
 */
export function displacedIn(table: AppTable, row: StoredRow): string | undefined {
  const stored = Object.keys(row);
  // One that is gone is refused where it is needed.
  if (!stored.every((name) => table.has(name))) return undefined;
  const isPlaced = (name: string): boolean => !NUMBER.test(name) && !table.column(name).generated;
  const present = table.columns.map(({ name }) => name).filter(isPlaced);
  return stored.filter(isPlaced).find((name, place) => present[place] !== name);
}
