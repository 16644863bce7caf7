// Stored values on their way to a performer, where a marker must not pass for the real value.
import { RduxError } from '../errors';
import type { Meta } from '../record';
import { isObject } from '../validation';
import { Filter } from './filter';
import { setOwn } from './json-copy';
import { FILTERED } from './spans';

/** A marker, a text with one in it, or a list with such an item: no part of a list can be left out. */
function hasMarker(value: unknown): boolean {
  if (typeof value === 'string') return value.includes(FILTERED);
  return Array.isArray(value) && value.some(hasMarker);
}

/** A copy without the filtered fields. */
export function withoutFiltered(meta: Meta): Meta {
  const copy = replaceFiltered(meta, () => undefined) as Meta;
  // They tell where the work came from, also with a part missing.
  for (const key of ['path', 'referer'])
    if (hasMarker(meta[key]) && meta[key] !== FILTERED) setOwn(copy, key, meta[key]);
  return copy;
}

/** For `ctx.previous`. Reading a filtered field is refused, and listing or spreading leaves it out. */
export function withGuardedNotes<T extends { result: unknown }>(record: T, place: string): T {
  const remedy = 'To read a note again, set `keepSecrets: true` and `keys`.';
  return withResult(record, (copy, key) => refuseReading(copy, key, place, remedy));
}

/**
 * For `ctx.original`. A `down` that goes through the tracked changes must not skip a column unawares,
 * so listing is refused too, unless what is missing is plainly a secret.
 */
export function withGuardedResult<T extends { result: unknown }>(record: T, place: string): T {
  const remedy =
    'Put what `down` needs in the down payload, or name it in `unfiltered` if it is no secret.';
  return withResult(record, (copy, key, stored) => {
    const { defaults } = Filter;
    const isPartial = [stored[key]].flat().some((one) => one !== FILTERED && hasMarker(one));
    const isListed = !defaults.hides(key) && (isPartial || defaults.strict.hides(key));
    refuseReading(copy, key, place, remedy, isListed);
    // It can still be logged.
    if (isListed && !Object.hasOwn(stored, 'toJSON'))
      Object.defineProperty(copy, 'toJSON', { value: () => stored, configurable: true });
  });
}

type OnFiltered = (copy: object, key: string, stored: Record<string, unknown>) => void;

/** The result may itself be a text or a list, and is then guarded as a field of the record. */
function withResult<T extends { result: unknown }>(record: T, onFiltered: OnFiltered): T {
  const { result, ...copy } = record;
  if (!hasMarker(result)) return { ...record, result: replaceFiltered(result, onFiltered) };
  onFiltered(copy, 'result', record);
  return copy as T;
}

function refuseReading(
  copy: object,
  key: string,
  place: string,
  remedy: string,
  enumerable = false,
): void {
  Object.defineProperty(copy, key, {
    enumerable,
    get() {
      throw new RduxError('PAYLOAD_FILTERED', `'${key}' in ${place} was filtered. ${remedy}`);
    },
  });
}

function replaceFiltered(node: unknown, onFiltered: OnFiltered): unknown {
  if (Array.isArray(node)) return node.map((item) => replaceFiltered(item, onFiltered));
  if (!isObject(node)) return node;
  const copy = {};
  for (const [key, value] of Object.entries(node)) {
    if (hasMarker(value)) onFiltered(copy, key, node);
    else setOwn(copy, key, replaceFiltered(value, onFiltered));
  }
  return copy;
}
