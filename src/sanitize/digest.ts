import { hash } from 'node:crypto';
import { isObject } from '../validation';
import { JsonCopier } from './json-copy';

/** JSON with sorted keys: the same text for the same content. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(new JsonCopier().copyAll(value), (_key, item: unknown) =>
    isObject(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

/** 128 bits of SHA-256: short enough to index, whatever the value's size. */
export function digest(value: unknown): string {
  return hash('sha256', canonicalJson(value)).slice(0, 32);
}
