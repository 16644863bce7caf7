import { Table } from '../sql/table';
import type { Packed } from './typed-json';
import type { EventRecord, State } from './types';

/** What the database made of an event, which `apply` alone could not tell at replay. */
export interface RowFacts {
  /** In a first event: the columns that it did not set, such as defaults and the id. */
  start?: State;
  /** In a first event: the database's text for those of `start` that need it. The first release wrote none. */
  exact?: Record<string, string>;
  /** The row was there before its first event, so `start` is the state that `apply` was given. */
  existed?: true;
  /** It was emitted without an id, so `apply` saw none. */
  unnamed?: true;
  /** Columns whose expected value does not tell what was stored: rounded, set by a trigger, or bound to a zone. */
  stored?: Record<string, [expected: unknown, stored: unknown, text?: string]>;
  /** For each `timestamp` with no zone: how many milliseconds `apply` saw it after its clock time in UTC. */
  offsets?: [key: string, ms: number][];
  /** Secrets that were left out, for lack of a key to encrypt them: paths in `start`, and keys of `stored`. */
  withheld?: { start?: string[][]; stored?: string[] };
}

export interface StoredEvent extends EventRecord {
  /** 1, plus the number of upcasts that the event type had when this was written. */
  shape: number;
  /** `data` and `row` together, encrypted. `data` then shows only what is not secret. */
  sealed: string | null;
  extras: { row?: unknown; types?: Packed['types'] } | null;
  idempotencyKey: string | null;
}

export const eventsTable = new Table<StoredEvent>('rdux_events', {
  id: 'text',
  name: 'text',
  entity: 'text',
  entityId: 'text',
  version: 'number',
  data: 'json',
  meta: 'json',
  actionId: 'text',
  createdAt: 'time',
  position: 'number',
  shape: 'number',
  sealed: 'text',
  extras: 'json',
  idempotencyKey: 'text',
});

export function toEventRecord(stored: EventRecord, data: unknown): EventRecord {
  const { id, name, entity, entityId, version, meta, actionId, createdAt, position } = stored;
  return { id, name, entity, entityId, version, data, meta, actionId, createdAt, position };
}
