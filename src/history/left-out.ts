import { types } from 'node:util';
import type { Log } from '../logger';

const CONTAINMENTS = ['meta', 'payload', 'data'];

const warned = new WeakSet<Log>();

/** JSON has no `undefined`, so such a member asks for nothing, and the filter matches more than was meant. */
export function warnOfUndefined(log: Log, filter: Record<string, unknown>): void {
  if (warned.has(log)) return;
  const [path] = CONTAINMENTS.flatMap((key) => findUndefined(filter[key], key, new Set()) ?? []);
  if (path === undefined) return;
  warned.add(log);
  log.warn(
    `\`${path}\` in a filter is undefined, and an undefined value is left out. If it stands for a ` +
      "tenant or an owner, the filter matches every tenant's records. Check the value before you " +
      'call `find` or `iterate`, and leave out a key that is not meant to count.',
  );
}

function findUndefined(value: unknown, path: string, seen: Set<object>): string | undefined {
  if (typeof value !== 'object' || value === null || seen.has(value)) return undefined;
  // What is in these is not what is asked for.
  if (ArrayBuffer.isView(value) || 'toJSON' in value) return undefined;
  seen.add(value);
  for (const [key, member] of types.isMap(value) ? value : Object.entries(value)) {
    const inner = `${path}.${String(key)}`;
    // In an array it becomes null, which does narrow the filter.
    if (member === undefined && !Array.isArray(value)) return inner;
    const found = findUndefined(member, inner, seen);
    if (found !== undefined) return found;
  }
  return undefined;
}
