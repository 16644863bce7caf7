import type { Filter } from './filter';
import { JsonCopier, type CopyLimits } from './json-copy';
import { FILTERED, type Secrets } from './secrets';
import { Sweep } from './sweep';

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
  /** The value may be given to a performer again, so by default only the surest rules apply. */
  replayed?: boolean;
  /** Its keys are the parameters of a URL. */
  inQuery?: boolean;
  /** The keys under which it will be stored, which paths in `unfiltered` begin with. */
  at?: readonly string[];
  /** Its keys whose values name something, and get only the rules that hold everywhere. */
  names?: readonly string[];
}

const ROOT: readonly string[] = [];

/** The one way into storage: makes a JSON copy, and filters the copy. */
export function sanitize(
  input: unknown,
  {
    filter,
    secrets,
    limits,
    marker = FILTERED,
    replayed = false,
    inQuery,
    at = ROOT,
    names,
  }: SanitizeOptions,
): Sanitized {
  const copier = new JsonCopier(limits);
  const copy = copier.copyAll(input);
  let filtered = false;
  const censor = (secret: unknown): string => {
    filtered = true;
    secrets?.add(secret);
    return marker;
  };
  const wide = filter.isWide(replayed);
  const value = new Sweep({ filter, wide, inQuery, at, names, censor }).all(copy);
  for (const rule of filter.pathRules) rule(value, censor);
  // What it keeps must still stay out of errors. Most work has none, so the search waits for one.
  if (!wide && filter.isWide(false))
    secrets?.addLater(() => sanitize(value, { filter, secrets, at }));
  return { value, filtered, lossy: copier.lossy };
}
