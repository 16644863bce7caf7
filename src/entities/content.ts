import { isDeepStrictEqual } from 'node:util';
import { RduxError } from '../errors';
import { Filter } from '../sanitize/filter';
import { keysMarkedIn } from '../sanitize/markers';
import { sanitize } from '../sanitize/sanitize';
import type { Secrets } from '../sanitize/secrets';
import { isPlainObject, validate } from '../validation';
import type { Catalog } from './catalog';
import { toEventRecord, type RowFacts, type StoredEvent } from './events-table';
import { memberOf, pack, unpack, type Packed } from './typed-json';
import type { EventRecord, EventType } from './types';
import { holdsSecrets, secretsIn } from './withheld';

const ENCRYPTED = '[ENCRYPTED]';

export interface Content {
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
  const { data = null } = packed.json as { data?: unknown };
  const encryption = catalog.encryptionOf(type);
  const encrypts = encryption !== Filter.none;
  const masked = encrypts ? sanitize(data, { filter: encryption, marker: ENCRYPTED }) : undefined;
  const visible = masked ? masked.value : data;
  const rowIsSensitive =
    !!content.row && keyring.canSeal && (encrypts || holdsSecrets(content.row, filter));
  const sealed = masked?.filtered || rowIsSensitive ? keyring.seal(packed, placeOf(id)) : null;

  for (const [path, secret] of secretsIn(visible, filter)) {
    if (secret === ENCRYPTED) continue;
    const key = path.findLast((part) => !/^\d+$/.test(part)) ?? 'data';
    log.warnOnce(`Event '${type.name}' stores '${key}' as plain text. Add it to \`encrypt\`.`);
  }
  return { data: visible, shape: shapeOf(type), sealed, extras: sealed ? null : extrasOf(packed) };
}

/** What an event that is not encrypted keeps beside its data. */
function extrasOf(packed: Packed): StoredEvent['extras'] {
  const { row } = packed.json as { row?: unknown };
  const types = packed.types.length > 0 ? packed.types : undefined;
  return (row ?? types) ? { row, types } : null;
}

/** The same columns for content that has changed. What was encrypted stays so, under the current key. */
export function repackContent(
  catalog: Catalog,
  stored: StoredEvent,
  content: Content,
  shape: number,
): Pick<StoredEvent, 'data' | 'shape' | 'sealed' | 'extras'> {
  const packed = pack(content);
  const { data = null } = packed.json as { data?: unknown };
  if (!stored.sealed) return { data, shape, sealed: null, extras: extrasOf(packed) };
  const { keyring } = catalog.core;
  const before = (keyring.open(stored.sealed, placeOf(stored.id)) as Packed).json as Content;
  const type = catalog.events.find(stored.name);
  // In another shape, a secret may stand in another place.
  const moved = shape === stored.shape ? [] : keysMarkedIn(stored.data, ENCRYPTED);
  const filter = (type ? catalog.encryptionOf(type) : Filter.none).with(moved);
  const { value } = sanitize(shown(data, before.data, stored.data), { filter, marker: ENCRYPTED });
  return { data: value, shape, sealed: keyring.seal(packed, placeOf(stored.id)), extras: null };
}

/** `json`, with no more in clear than `visible` showed of what it was `before`. */
function shown(json: unknown, before: unknown, visible: unknown): unknown {
  if (isDeepStrictEqual(json, before) || (visible === ENCRYPTED && json !== null)) return visible;
  if (typeof json !== 'object' || json === null) return json;
  const at = (key: string): unknown =>
    shown(memberOf(json, key), memberOf(before, key), memberOf(visible, key));
  return Array.isArray(json)
    ? json.map((_item, index) => at(String(index)))
    : Object.fromEntries(Object.keys(json).map((key) => [key, at(key)]));
}

/** Decrypted, and in the shape that it was stored in. */
export function readContent({ core }: Catalog, stored: StoredEvent): Content {
  const { id, sealed, extras } = stored;
  const packed = sealed
    ? (core.keyring.open(sealed, placeOf(id)) as Packed)
    : { json: { data: stored.data as unknown, row: extras?.row }, types: extras?.types ?? [] };
  const content = unpack(packed) as Content;
  content.data ??= null;
  return content;
}

/** An event with its data decrypted, and in today's shape. `secrets` learns what was decrypted. */
export async function openEvent(
  catalog: Catalog,
  stored: StoredEvent,
  secrets?: Secrets,
): Promise<{ event: EventRecord; row: RowFacts }> {
  const content = readContent(catalog, stored);
  if (secrets && stored.sealed) {
    const filter = catalog.core.filter.with(keysMarkedIn(stored.data, ENCRYPTED));
    sanitize(content.data, { filter, secrets });
  }

  const type = catalog.events.find(stored.name);
  const { data, passes } = await asToday(type, stored, content.data);
  if (!passes) {
    catalog.core.log.warnOnce(
      `Stored data of '${stored.name}' does not pass its schema, and so gets no defaults.`,
    );
  }
  return { event: toEventRecord(stored, data), row: content.row ?? {} };
}

/** Data of the event's `shape` after the upcasts, and with the defaults of a schema that it passes. */
export async function asToday(
  type: EventType | undefined,
  { id, shape }: Pick<StoredEvent, 'id' | 'shape'>,
  stored: unknown,
): Promise<{ data: unknown; passes: boolean }> {
  if (type && shape > shapeOf(type)) {
    throw new RduxError(
      'NEWER_EVENT',
      `Event ${id} was written by code in which '${type.name}' has ${shape - 1} upcast(s), and this ` +
        `has ${shapeOf(type) - 1}, so it would misread the data. Deploy that code here, and never remove an upcast.`,
    );
  }
  let data = stored;
  for (const upcast of type?.upcast?.slice(shape - 1) ?? []) data = upcast(data);
  if (!type?.data) return { data, passes: true };
  const parsed = await validate(type.data, data);
  if (parsed.errors) return { data, passes: false };
  return { data: withDefaults(data, parsed.value), passes: true };
}

/** The schema's keys, with the stored values: those have been through its transforms once already. */
export function withDefaults(stored: unknown, parsed: unknown): unknown {
  if (Array.isArray(stored) && Array.isArray(parsed) && stored.length === parsed.length) {
    return stored.map((item, index) => withDefaults(item, parsed[index]));
  }
  if (!isPlainObject(stored) || !isPlainObject(parsed)) return stored;
  return Object.fromEntries(
    Object.entries(parsed).map(([key, value]) => [
      key,
      Object.hasOwn(stored, key) ? withDefaults(stored[key], value) : value,
    ]),
  );
}
