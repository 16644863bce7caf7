import { types } from 'node:util';
import { storableText } from '../sanitize/json-copy';
import { isTextual } from '../sql/conditions';
import { isObject } from '../validation';

type KeyPart = string | number | bigint | Uint8Array;

/** The key of a tracked row. A composite one is an array or an object of its parts. */
export type ResourceId = KeyPart | object;

// Not for callers, since a value with an interface for its type is no `Record`.
type CheckedId = KeyPart | KeyPart[] | Record<string, KeyPart>;

export const ID_FORMS = 'text, a number, a bigint, a Buffer, or an array or object of those';

const INTEGER = /^(0|-?[1-9]\d*)$/;

export function isResourceId(id: unknown): id is CheckedId {
  if (isPart(id)) return true;
  const isPlain = isObject(id) && !ArrayBuffer.isView(id);
  const parts: unknown[] = Array.isArray(id) ? Array.from(id) : isPlain ? Object.values(id) : [];
  return parts.length > 0 && parts.every(isPart);
}

/**
 * One text for each id, which also finds it when typed: `7`, `\x00ff`, `[7,"a"]`, `{"a":1,"b":2}`.
 * It is stored, so it must never change.
 */
export function idText(id: CheckedId): string {
  if (isPart(id)) return partText(id);
  if (Array.isArray(id)) return `[${id.map(partJson).join(',')}]`;
  const members = Object.entries(id)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, part]) => `${JSON.stringify(name)}:${partJson(part)}`);
  return `{${members.join(',')}}`;
}

/** As JSON can hold it. */
export function idValue(id: CheckedId): unknown {
  if (isPart(id)) return typeof id === 'number' ? id : partText(id);
  if (Array.isArray(id)) return id.map(idValue);
  return Object.fromEntries(
    Object.entries(id).map(([name, part]) => [storableText(name), idValue(part)]),
  );
}

function isPart(value: unknown): value is KeyPart {
  return isTextual(value) || types.isUint8Array(value);
}

function partText(part: KeyPart): string {
  return isTextual(part) ? storableText(String(part)) : `\\x${Buffer.from(part).toString('hex')}`;
}

/** Drivers give one column as 7, '7' or 7n. */
function partJson(part: KeyPart): string {
  const text = partText(part);
  return INTEGER.test(text) ? text : JSON.stringify(text);
}
