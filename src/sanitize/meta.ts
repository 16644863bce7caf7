import { unescape } from 'node:querystring';
import type { Meta } from '../record';
import type { Filter } from './filter';
import { storableText } from './json-copy';
import { sanitize } from './sanitize';
import type { Secrets } from './secrets';

// Or a payload's `{ pin: 5 }` would take the id out of `/users/5`.
const SHORTEST_IN_URL = 6;

// Later work is filed under these, as they were stored.
const NAMES = ['stream', 'actorId', 'requestId'];

/** Meta as it is stored: filtered, and with the filtered values out of its URLs too. */
export function sanitizeMeta(meta: Meta, filter: Filter, secrets: Secrets): Meta {
  const copy = sanitize(meta, { filter, secrets, names: NAMES }).value as Meta;
  if (typeof copy.actorId === 'number') copy.actorId = String(copy.actorId);
  if (secrets.isEmpty) return copy;
  for (const key of ['path', 'referer']) {
    const url: unknown = copy[key];
    if (typeof url === 'string') copy[key] = scrubUrl(url, secrets, SHORTEST_IN_URL);
  }
  return copy;
}

/** A client may percent-encode any character, so each segment is also searched decoded. */
export function scrubUrl(url: string, secrets: Secrets, shortest = 1): string {
  if (secrets.isEmpty) return url;
  return secrets.scrubKnown(url, shortest).replace(/[^/]+/g, (segment) => {
    const decoded = unescape(segment);
    const scrubbed = decoded === segment ? decoded : secrets.scrubKnown(decoded, shortest);
    return scrubbed === decoded ? segment : storableText(scrubbed);
  });
}
