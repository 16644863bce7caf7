// `apply` is the app's code, so only trying it shows which part of an event a column is made from.
import { isDeepStrictEqual, types } from 'node:util';
import { canonicalJson } from '../../sanitize/digest';
import { cellOf } from '../../tables/values';
import type { Field } from '../entity-table';
import type { EventRecord } from '../types';
import { cannotRedact } from './refusals';
import { mapMembers, membersOf, type Path, type Replacements } from './replacements';

export interface Sought {
  /** A column, or a key inside one. */
  field: Field;
  /** Its value after such an event. */
  valueAfter: (event: EventRecord) => unknown;
  /** What the event gave it before any key was replaced. */
  old: unknown;
}

const DAY_MS = 86_400_000;

/** Replaces what the event copies to the column from another key. Refuses one that it is computed from. */
export function replaceSources(
  event: EventRecord,
  { field, valueAfter, old }: Sought,
  replacements: Replacements,
): EventRecord {
  const feeds = ([path, node]: [Path, unknown]): boolean => {
    try {
      return !isDeepStrictEqual(
        valueAfter(withAt(event, path, otherThan(node))),
        valueAfter(event),
      );
    } catch {
      return false;
    }
  };
  const parts = (): [Path, unknown][] => {
    const meta = { ...event.meta, actorId: null };
    return [
      ...partsOf(event.data, ['data'], replacements),
      ...partsOf(meta, ['meta'], replacements),
    ];
  };

  const value = valueAfter(event);
  const isCopy = ([, node]: [Path, unknown]): boolean =>
    isDeepStrictEqual(cellOf(field, node).value, value) ||
    (typeof node === 'string' && folded(node) === folded(value));
  const copy = parts().filter(isCopy).find(feeds);
  if (copy) return withAt(event, copy[0], replacements.replace(field.key, copy[1]));

  // Where the keys have changed the column, another that has a say in it may be a mere switch.
  const isUnchanged = isDeepStrictEqual(value, old);
  const sources = parts()
    .filter(
      ([, node]) => typeof node === 'string' || typeof node === 'number' || types.isDate(node),
    )
    .filter(([, node]) => node !== '' && (isUnchanged || folded(value).includes(folded(node))))
    .filter(feeds);
  if (sources.length === 0) return event;
  const keys = new Set(sources.map(([path]) => path.findLast((key) => typeof key === 'string')));
  throw cannotRedact(
    `'${event.name}' computes '${field.key}' from '${[...keys].sort().join("', '")}', which would go on ` +
      'holding it. Give a value for that too.',
  );
}

/** Each part that is not replaced by its key, the outer ones first. */
function partsOf(node: unknown, path: Path, replacements: Replacements): [Path, unknown][] {
  if (node === null || node === undefined) return [];
  const inner = membersOf(node).flatMap(([key, item]) =>
    replacements.has(key) ? [] : partsOf(item, [...path, key], replacements),
  );
  return [[path, node], ...inner];
}

/** The keys inside `node` that are to be replaced, and have another value. */
export function keysLeftIn(node: unknown, replacements: Replacements, path: Path = []): Path[] {
  return membersOf(node).flatMap(([key, item]) => {
    if (!replacements.has(key)) return keysLeftIn(item, replacements, [...path, key]);
    const isLeft =
      item !== null && !isDeepStrictEqual(item, replacements.replace(key as string, null));
    return isLeft ? [[...path, key]] : [];
  });
}

export function valueAt(node: unknown, path: Path): unknown {
  return path.reduce((inner, key) => new Map(membersOf(inner)).get(key), node);
}

function withAt<T>(node: T, [first, ...rest]: Path, value: unknown): T {
  if (first === undefined) return value as T;
  return mapMembers(node, (key, item) => (key === first ? withAt(item, rest, value) : item)) as T;
}

function otherThan(node: unknown): unknown {
  if (typeof node === 'string') {
    // A date or a number that is spelt as text must stay one.
    return /^\d/.test(node) ? (node.startsWith('1') ? '2' : '1') + node.slice(1) : `x${node}x`;
  }
  if (typeof node === 'number') return node * 2 + 1;
  if (types.isDate(node)) return new Date(+node + 400 * DAY_MS);
  return node === true ? false : node === false || {};
}

function folded(value: unknown): string {
  const isPrimitive = typeof value === 'string' || typeof value === 'number';
  const text = isPrimitive ? String(value) : canonicalJson(value);
  return text.trim().toLowerCase();
}
