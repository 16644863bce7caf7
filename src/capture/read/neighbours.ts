// In a table of names and values, the name tells the filter what is secret. An update doesn't have it.
import type { Core } from '../../actions/core';
import { raw } from '../../sql/sql';
import type { StoredChange, StoredRow } from '../stored';
import { storedRow, withKey } from './keys';
import { changesOf, liveRow } from './replay';
import type { KnownTable } from './table';
import { idIs } from './walks';

const IS_WHOLE = raw(`type <> 'update'`);

/** For each of these changes that the filter can't judge alone, the rest of its row. */
export async function neighboursOf(
  core: Core,
  known: KnownTable,
  changes: StoredChange[],
): Promise<Map<StoredChange, StoredRow>> {
  const isValue = (name: string): boolean => core.filter.verdictOn(name).role === 'value';
  const partial = changes.filter(
    ({ type, afterRow }) => type === 'update' && Object.keys(afterRow ?? {}).some(isValue),
  );
  const found = new Map<StoredChange, StoredRow>();
  if (partial.length === 0) return found;
  const table = await withKey(core, known);
  for (const change of partial) {
    const row = storedRow(core, table, change.rowKey);
    const nearest = async (newestFirst: boolean): Promise<StoredRow | null | undefined> => {
      const beyond = idIs(newestFirst ? '<' : '>', change.id);
      const [whole] = await changesOf(core, row, [beyond, IS_WHOLE], { newestFirst, size: 1 });
      if (whole?.erased) return undefined;
      return newestFirst ? whole?.afterRow : whole?.beforeRow;
    };
    const rest =
      (await nearest(false)) ??
      (row.table.isLive ? await liveRow(core, row) : null) ??
      (await nearest(true));
    if (rest) found.set(change, rest);
  }
  return found;
}
