import { JsonCopier, setOwn } from '../sanitize/json-copy';

type Kind = 'date' | 'bigint' | 'binary';
type Path = string[];

/** JSON, and where in it text stands for a value that JSON has no type for. */
export interface Packed {
  json: unknown;
  types: [Path, Kind][];
}

const REVIVERS: Record<Kind, (text: string) => unknown> = {
  date: (text) => new Date(text),
  bigint: BigInt,
  binary: (text) => Buffer.from(text, 'base64'),
};

/** So that `apply` is given the same values at replay as when the event was new. */
export function pack(value: unknown): Packed {
  const packed: Packed = { json: new JsonCopier().copyAll(value), types: [] };
  noteTypes(value, packed.json, [], packed.types);
  return packed;
}

/** Takes `json` over: it is changed in place. */
export function unpack({ json, types }: Packed): unknown {
  for (const [path, kind] of types) {
    const parent = path.slice(0, -1).reduce(memberOf, json);
    const key = path.at(-1) ?? '';
    const text = memberOf(parent, key);
    // A data migration may have changed the value since.
    if (typeof text === 'string')
      setOwn(parent as Record<string, unknown>, key, REVIVERS[kind](text));
  }
  return json;
}

function memberOf(node: unknown, key: string): unknown {
  const has = typeof node === 'object' && node !== null && Object.hasOwn(node, key);
  return has ? (node as Record<string, unknown>)[key] : undefined;
}

function noteTypes(original: unknown, copy: unknown, path: Path, types: Packed['types']): void {
  if (typeof copy !== 'object' || copy === null) return;
  for (const [key, copied] of Object.entries(copy)) {
    const value = memberOf(original, key);
    if (value instanceof Date) types.push([[...path, key], 'date']);
    else if (typeof value === 'bigint') types.push([[...path, key], 'bigint']);
    else if (value instanceof Uint8Array) {
      setOwn(copy as Record<string, unknown>, key, Buffer.from(value).toString('base64'));
      types.push([[...path, key], 'binary']);
    } else if (typeof copied === 'object') noteTypes(value, copied, [...path, key], types);
  }
}
