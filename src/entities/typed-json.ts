import { types as is } from 'node:util';
import { JsonCopier, setOwn } from '../sanitize/json-copy';

const REVIVERS = {
  date: (text: string) => new Date(text),
  bigint: (text: string) => BigInt(text),
  number: (text: string) => Number(text),
  binary: (text: string) => Buffer.from(text, 'base64'),
  set: (items: unknown[]) => new Set(items),
  map: (fields: object) => new Map(Object.entries(fields)),
};

type Kind = keyof typeof REVIVERS;
type Path = string[];

/** JSON, and where in it a value stands for one that JSON has no type for. Inner ones come first. */
export interface Packed {
  json: unknown;
  types: [Path, Kind][];
}

/** So that `apply` is given the same values at replay as when the event was new. */
export function pack(value: object): Packed {
  const packed: Packed = { json: new JsonCopier().copyAll(value), types: [] };
  noteTypes(value, packed.json, [], packed.types);
  return packed;
}

/** Takes `json` over: it is changed in place. */
export function unpack({ json, types }: Packed): unknown {
  for (const [path, kind] of types) {
    const parent = path.slice(0, -1).reduce(memberOf, json);
    const key = path.at(-1) ?? '';
    const stored = memberOf(parent, key);
    // A data migration may have taken the value out since.
    if (stored !== undefined && stored !== null)
      setOwn(parent as Record<string, unknown>, key, REVIVERS[kind](stored as never));
  }
  return json;
}

/** A value as it will be read back. */
export function copyOf<T>(value: T): T {
  return ((unpack(pack({ value })) as { value?: unknown }).value ?? null) as T;
}

/** The same, and slower: also what only JSON text changes, such as -0. */
export function asStored(value: unknown): unknown {
  const packed = JSON.parse(JSON.stringify(pack({ value }))) as Packed;
  return (unpack(packed) as { value?: unknown }).value ?? null;
}

export function memberOf(node: unknown, key: string): unknown {
  const has = typeof node === 'object' && node !== null && Object.hasOwn(node, key);
  return has ? (node as Record<string, unknown>)[key] : undefined;
}

function noteTypes(original: unknown, copy: unknown, path: Path, types: Packed['types']): void {
  if (typeof copy !== 'object' || copy === null) return;
  for (const [key, copied] of Object.entries(copy)) {
    const value = memberOf(original, key);
    const kind = kindToNote(value, copied);
    if (typeof copied === 'object') noteTypes(membersOf(value), copied, [...path, key], types);
    if (kind === 'binary')
      setOwn(
        copy as Record<string, unknown>,
        key,
        Buffer.from(value as Uint8Array).toString('base64'),
      );
    if (kind) types.push([[...path, key], kind]);
  }
}

function kindToNote(value: unknown, copied: unknown): Kind | undefined {
  if (typeof value === 'bigint') return 'bigint';
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : 'number';
  if (is.isDate(value)) return 'date';
  if (is.isUint8Array(value)) return 'binary';
  if (is.isSet(value)) return 'set';
  return is.isMap(value) && !Array.isArray(copied) ? 'map' : undefined;
}

function membersOf(value: unknown): unknown {
  if (is.isSet(value)) return [...value];
  return is.isMap(value) ? Object.fromEntries(value as Map<string, unknown>) : value;
}
