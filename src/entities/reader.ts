import { createReader, type PageFilter, type Reader } from '../history/reader';
import { walkBy } from '../history/walk';
import { contains, idIs, isTextual, textIs, type Condition } from '../sql/conditions';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import { eventsTable, toEventRecord, type StoredEvent } from './events-table';
import type { EntityId, EventRecord } from './types';

export interface EventFilter extends PageFilter {
  name?: string | string[];
  /** The entity's name. */
  entity?: string | null;
  /** Give `entity` with it, or no index serves it. */
  entityId?: EntityId;
  actionId?: string | null;
  /** Like `meta`, these two have no index. */
  actorId?: string | number;
  requestId?: string;
  /** Matches where the stored data contains this. Encrypted fields match nothing. */
  data?: object;
  meta?: object;
}

const inMeta: Condition = (value, key, dialect) => contains('meta')({ [key]: value }, key, dialect);

/** With `asStored`, encrypted fields stay hidden and old shapes stay as they are. */
export function eventsReader(
  catalog: Catalog,
  { asStored = false } = {},
): Reader<EventRecord, EventFilter> {
  return createReader<StoredEvent, EventRecord, EventFilter>(
    catalog.core,
    eventsTable,
    {
      name: textIs('name'),
      entity: textIs('entity'),
      entityId: textIs('entity_id'),
      actionId: idIs('action_id'),
      actorId: inMeta,
      requestId: inMeta,
      data: contains('data'),
      meta: contains('meta'),
    },
    async (stored) =>
      asStored ? toEventRecord(stored, stored.data) : (await openEvent(catalog, stored)).event,
    // An id has the time of the machine that made it. Both numbers are given under the row's lock.
    ({ entity, entityId }) => {
      if (entityId === undefined || entityId === null) return undefined;
      const isOne = isTextual(entity) && isTextual(entityId);
      return {
        walk: walkBy(catalog.core.database, eventsTable.name, isOne ? 'version' : 'sequence'),
      };
    },
  );
}
