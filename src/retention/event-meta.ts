// Meta that `apply` reads is a part of the row's data. Without it, a replay would give another row.
import type { Catalog } from '../entities/catalog';
import { openEvent } from '../entities/content';
import { eventsTable, type StoredEvent } from '../entities/events-table';
import { Projection } from '../entities/projection';
import { history } from '../entities/replay';
import type { EntityId } from '../entities/types';
import { oneOf, sql, type Sql } from '../sql/sql';
import { withWritesEnabled } from '../tables/protection';

/** For each event's id, the keys of its meta that `apply` reads. */
type Reads = Map<string, Set<string | symbol>>;

/** Leaves `actorId`, and what replay needs. */
export async function blankEventMeta(catalog: Catalog, where: Sql): Promise<void> {
  const { database } = catalog.core;
  const readers = await findReaders(catalog, where);
  const reads: Reads = new Map();
  const oneOfEachRow = new Map(readers.map((one) => [`${one.entity}#${one.entityId}`, one]));
  for (const event of oneOfEachRow.values()) {
    // A row that can't be replayed here, as for want of a key, must not stop the erasure.
    await database.transaction(() => noteReads(catalog, event, reads)).catch(() => undefined);
  }
  await withWritesEnabled(database, async () => {
    const blank = database.dialect.jsonObject('actorId', `meta ->> 'actorId'`);
    await database.run(eventsTable.update({ meta: blank }, where));
    for (const { id, meta } of readers) {
      const kept = Object.entries(meta).filter(
        ([key]) => key === 'actorId' || reads.get(id)?.has(key),
      );
      if (kept.some(([key]) => key !== 'actorId'))
        await database.run(eventsTable.update({ meta: Object.fromEntries(kept) }, sql`id = ${id}`));
    }
  });
}

/** Those that have meta to lose, and whose `apply` takes the event. */
async function findReaders(
  { core: { database }, events }: Catalog,
  where: Sql,
): Promise<StoredEvent[]> {
  const types = events.all().filter(({ entity, apply }) => entity && (apply?.length ?? 0) > 2);
  if (types.length === 0) return [];
  const names = oneOf(
    'name',
    types.map(({ name }) => name),
  );
  const rows = await database.rows(
    sql`${eventsTable.select(sql`${where} and ${names}`)} order by id ${database.dialect.forUpdate}`,
  );
  return rows
    .map(eventsTable.parse)
    .filter(({ meta }) => Object.keys(meta).some((key) => key !== 'actorId'));
}

/** Replays the event's row. */
async function noteReads(
  catalog: Catalog,
  { entity, entityId }: StoredEvent,
  reads: Reads,
): Promise<void> {
  const table = await catalog.tableOf(catalog.entities.get(entity as string));
  const id = table.parseId(entityId) as EntityId;
  const projection = new Projection(table, id, null);
  for await (const page of history(catalog, table, id)) {
    for (const stored of page) {
      const { event, row } = await openEvent(catalog, stored);
      const keys = new Set<string | symbol>();
      reads.set(stored.id, keys);
      const meta = new Proxy(event.meta, {
        get: (all, key): unknown => (keys.add(key), Reflect.get(all, key)),
      });
      projection.add(catalog.events.find(event.name), { ...event, meta }, row);
    }
  }
}
