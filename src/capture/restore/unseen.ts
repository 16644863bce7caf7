// A cascade reaches rows that row-level security hides from the search for dependants. Where their
// table is not captured, only the session's counters of rows tell that it has.
import { onAppTable, sql } from '../../sql/sql';
import { tableIdentifier } from '../../tables/columns';
import type { AppTable } from './app-table';
import type { Work } from './work';

/** Gives the check to make once the undo has written to `tables`. */
export async function watchUnseen(work: Work, tables: AppTable[]): Promise<() => Promise<void>> {
  const counts = new Map<string, number>();
  const children = tables.flatMap(({ name, constraints }) =>
    constraints.foreignKeys.filter(({ parent }) => parent === name).map(({ child }) => child),
  );
  for (const name of work.core.database.dialect.name === 'postgres' ? new Set(children) : []) {
    if (tables.some((table) => table.name === name)) continue;
    const count = await hiddenWritesTo(work, name);
    if (count !== undefined && (await work.table(name)).state?.coverage !== 'captured')
      counts.set(name, count);
  }
  return async () => {
    for (const [name, count] of counts) {
      if ((await hiddenWritesTo(work, name)) === count) continue;
      throw work.request.refuse(
        `it would change rows of '${name}' that row-level security hides, and that may be later work`,
      );
    }
  };
}

/** Undefined where all its rows can be seen. With `track_counts` off, it is never the same twice. */
async function hiddenWritesTo({ scope }: Work, table: string): Promise<number | undefined> {
  const [found] = await scope.rows(
    onAppTable(sql`select case when current_setting('track_counts')::boolean then (
        select sum(pg_stat_get_xact_tuples_updated(relid) + pg_stat_get_xact_tuples_deleted(relid))
        from (select own union select relid from pg_partition_tree(own)) as parts (relid)) else random() end as count
      from to_regclass(${tableIdentifier(table).text}) as own where row_security_active(own::oid)`),
  );
  return found && Number(found.count);
}
