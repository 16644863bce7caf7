import { hash } from 'node:crypto';
import { isObject } from '../validation';
import { JsonCopier } from './json-copy';

/** Tells two uploads of one size apart. */
class ContentCopier extends JsonCopier {
  protected override binary(value: ArrayBufferView | ArrayBufferLike): string {
    const bytes = ArrayBuffer.isView(value)
      ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
      : new Uint8Array(value);
    return hash('sha256', bytes);
  }
}

/** JSON with sorted keys: the same text for the same content. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(new ContentCopier().copyAll(value), (_key, item: unknown) =>
    isObject(item)
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

/** 128 bits of SHA-256: short enough to index, whatever the value's size. */
export function digest(value: unknown): string {
  return hash('sha256', canonicalJson(value)).slice(0, 32);
}
