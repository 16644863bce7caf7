// PostgreSQL gives an event's data back with its keys in another order, and `apply` may make a text
// or a list of them.
import { isDeepStrictEqual } from 'node:util';
import { writeJson } from '../tables/numbers';
import { byJsonbOrder, copyValue, type Cells } from '../tables/values';
import type { EntityTable } from './entity-table';
import { applyEvent, changesOf, isValueOf } from './transition';
import type { EventRecord, EventType } from './types';

/** The changes that `apply` will give otherwise at a replay. `event` has data that it has not touched. */
export function reorderedChanges(
  table: EntityTable,
  type: EventType,
  event: EventRecord,
  before: Cells | null,
  changes: Cells,
): Cells {
  const made = Object.keys(changes).filter((key) => {
    const value = changes[key]?.value;
    const hasOrder =
      typeof value === 'string' || Array.isArray(value) || table.field(key)?.kind === 'json';
    return hasOrder && changes[key] !== before?.[key] && !isValueOf(event.data, value);
  });
  if (made.length === 0) return {};
  const reordered = { ...event, data: copyValue<unknown>(event.data, byJsonbOrder) };
  if (writeJson(reordered.data) === writeJson(event.data)) return {};
  const later = changesOf(table, applyEvent(type, before, reordered) ?? {}, reordered, before);
  return Object.fromEntries(
    Object.entries(later).filter(
      ([key, { value }]) => made.includes(key) && !isDeepStrictEqual(value, changes[key]?.value),
    ),
  );
}
