import type { Filter } from './filter';
import { JsonCopier, setOwn, type CopyLimits } from './json-copy';
import { FILTERED, type Secrets } from './secrets';

interface Sanitized {
  value: unknown;
  /** A value was hidden. */
  filtered: boolean;
  /** Content that JSON can't hold was replaced. */
  lossy: boolean;
}

export interface SanitizeOptions {
  filter: Filter;
  /** Learns each value that is hidden. */
  secrets?: Secrets;
  limits?: CopyLimits;
  marker?: string;
}

/** The one way into storage: makes a JSON copy, and filters the copy. */
export function sanitize(
  input: unknown,
  { filter, secrets, limits, marker = FILTERED }: SanitizeOptions,
): Sanitized {
  const copier = new JsonCopier(limits);
  const value = copier.copyAll(input);
  let filtered = false;
  const censor = (secret: unknown): string => {
    filtered = true;
    secrets?.add(secret);
    return marker;
  };
  hideKeys(value, filter, censor);
  for (const rule of filter.pathRules) rule(value, censor);
  return { value, filtered, lossy: copier.lossy };
}

function hideKeys(node: unknown, filter: Filter, censor: (value: unknown) => string): void {
  if (typeof node !== 'object' || node === null) return;
  if (Array.isArray(node)) {
    for (const item of node) hideKeys(item, filter, censor);
    return;
  }
  const object = node as Record<string, unknown>;
  for (const key of Object.keys(object)) {
    // Null gives nothing away, and hiding it would only stop the value from being used again.
    if (object[key] !== null && filter.hides(key)) setOwn(object, key, censor(object[key]));
    else hideKeys(object[key], filter, censor);
  }
}
