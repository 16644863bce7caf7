import { RduxError } from '../errors';
import { Filter } from '../sanitize/filter';
import { keysMarkedIn } from '../sanitize/markers';
import { sanitize } from '../sanitize/sanitize';
import type { Secrets } from '../sanitize/secrets';
import { isObject, validate } from '../validation';
import type { Catalog } from './catalog';
import { toEventRecord, type RowFacts, type StoredEvent } from './events-table';
import { pack, unpack, type Packed } from './typed-json';
import type { EventRecord, EventType } from './types';

const ENCRYPTED = '[ENCRYPTED]';

interface Content {
  data: unknown;
  row?: RowFacts;
}

/** Bound into the encryption: it must never change. */
const placeOf = (id: string): string => `the data of event ${id}`;

/** Each upcast makes a new one. */
export function shapeOf({ upcast }: EventType): number {
  return (upcast?.length ?? 0) + 1;
}

/** The columns that hold an event's data. Data is the source of truth: encrypted, never filtered. */
export function packContent(
  catalog: Catalog,
  type: EventType,
  id: string,
  content: Content,
): Pick<StoredEvent, 'data' | 'shape' | 'sealed' | 'extras'> {
  const { keyring, filter, log } = catalog.core;
  const packed = pack(content);
  const { data = null, row } = packed.json as { data?: unknown; row?: unknown };
  const encryption = catalog.encryptionOf(type);
  const encrypts = encryption !== Filter.none;
  const masked = encrypts ? sanitize(data, { filter: encryption, marker: ENCRYPTED }) : undefined;
  const visible = masked ? masked.value : data;
  const rowIsSensitive =
    row !== undefined && keyring.canSeal && (encrypts || secretKeys(row, filter).length > 0);
  const sealed = masked?.filtered || rowIsSensitive ? keyring.seal(packed, placeOf(id)) : null;

  for (const key of secretKeys(sealed ? visible : packed.json, filter)) {
    log.warnOnce(`Event '${type.name}' stores '${key}' as plain text. Add it to \`encrypt\`.`);
  }
  const types = packed.types.length > 0 ? packed.types : undefined;
  const extras = !sealed && (row ?? types) ? { row, types } : null;
  return { data: visible, shape: shapeOf(type), sealed, extras };
}

/** An event with its data decrypted, and in today's shape. `secrets` learns what was decrypted. */
export async function openEvent(
  catalog: Catalog,
  stored: StoredEvent,
  secrets?: Secrets,
): Promise<{ event: EventRecord; row: RowFacts }> {
  const { id, sealed, extras } = stored;
  const packed = sealed
    ? (catalog.core.keyring.open(sealed, placeOf(id)) as Packed)
    : { json: { data: stored.data as unknown, row: extras?.row }, types: extras?.types ?? [] };
  const content = unpack(packed) as Content;
  let data: unknown = content.data ?? null;

  if (secrets && sealed) {
    const filter = catalog.core.filter.with(keysMarkedIn(stored.data, ENCRYPTED));
    sanitize(data, { filter, secrets });
  }

  const type = catalog.events.find(stored.name);
  if (type && stored.shape > shapeOf(type)) {
    throw new RduxError(
      'NEWER_EVENT',
      `Event ${id} was written by code in which '${type.name}' has ${stored.shape - 1} upcast(s), and this ` +
        `has ${shapeOf(type) - 1}, so it would misread the data. Deploy that code here, and never remove an upcast.`,
    );
  }
  for (const upcast of type?.upcast?.slice(stored.shape - 1) ?? []) data = upcast(data);
  if (type?.data) {
    const parsed = await validate(type.data, data);
    if (!parsed.errors) data = withDefaults(data, parsed.value);
    else
      catalog.core.log.warnOnce(
        `Stored data of '${type.name}' does not pass its schema, and so gets no defaults.`,
      );
  }
  return { event: toEventRecord(stored, data), row: content.row ?? {} };
}

/** The schema's keys, with the stored values: those have been through its transforms once already. */
function withDefaults(stored: unknown, parsed: unknown): unknown {
  if (Array.isArray(stored) && Array.isArray(parsed) && stored.length === parsed.length) {
    return stored.map((item, index) => withDefaults(item, parsed[index]));
  }
  if (!isPlain(stored) || !isPlain(parsed)) return stored;
  return Object.fromEntries(
    Object.entries(parsed).map(([key, value]) => [
      key,
      Object.hasOwn(stored, key) ? withDefaults(stored[key], value) : value,
    ]),
  );
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return isObject(value) && Object.getPrototypeOf(value) === Object.prototype;
}

function secretKeys(json: unknown, filter: Filter): string[] {
  if (typeof json !== 'object' || json === null) return [];
  return Object.entries(json).flatMap(([key, value]) =>
    value !== ENCRYPTED && value !== null && filter.hides(key) ? [key] : secretKeys(value, filter),
  );
}
