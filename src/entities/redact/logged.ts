import { NOTHING, oneOf, sql } from '../../sql/sql';
import { withWritesEnabled } from '../../tables/protection';
import type { Catalog } from '../catalog';
import { eventsTable } from '../events-table';
import { redactData } from './data';
import { choked } from './refusals';
import type { Replacements } from './replacements';
import { contentOf, rewriting } from './store';

/** Replaces keys in those of these events that have no entity, and counts the ones that had any. */
export async function redactLoggedEvents(
  catalog: Catalog,
  ids: string[],
  replacements: Replacements,
  save: boolean,
): Promise<number> {
  const { database } = catalog.core;
  const rows = await database.rows(
    sql`${eventsTable.select(sql`${oneOf('id', ids)} and entity is null`)} order by id
      ${save ? database.dialect.forUpdate : NOTHING}`,
  );
  let changed = 0;
  for (const stored of rows.map(eventsTable.parse)) {
    const { data } = contentOf(catalog, stored);
    const type = catalog.events.find(stored.name);
    const redacted = await redactData(type, stored, data, replacements).catch((error: unknown) => {
      throw choked(stored, error);
    });
    const update = rewriting(catalog, stored, redacted.toStore(redacted.after));
    if (update) changed++;
    if (update && save) await withWritesEnabled(database, () => database.run(update));
  }
  return changed;
}
