import { unescape } from 'node:querystring';
import type { Meta } from '../record';
import type { Filter } from './filter';
import { sanitize } from './sanitize';
import type { Secrets } from './secrets';

/** Meta as it is stored: filtered, and with the filtered values out of its URLs too. */
export function sanitizeMeta(meta: Meta, filter: Filter, secrets: Secrets): Meta {
  const copy = sanitize(meta, { filter, secrets }).value as Meta;
  if (typeof copy.actorId === 'number') copy.actorId = String(copy.actorId);
  if (secrets.isEmpty) return copy;
  for (const key of ['path', 'referer']) {
    const url: unknown = copy[key];
    if (typeof url === 'string') copy[key] = scrubUrl(url, secrets);
  }
  return copy;
}

/** A client may percent-encode any character, so each segment is also searched decoded. */
function scrubUrl(url: string, secrets: Secrets): string {
  return secrets.scrub(url).replace(/[^/]*%[^/]*/g, (segment) => {
    const decoded = unescape(segment);
    const scrubbed = secrets.scrub(decoded);
    return scrubbed === decoded ? segment : scrubbed.toWellFormed().replaceAll('\0', '%00');
  });
}
