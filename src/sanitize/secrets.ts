import type { StoredError } from '../record';
import { Filter } from './filter';
import { storableText } from './json-copy';
import { SecretIndex } from './secret-index';
import { FILTERED, withMarkers } from './spans';
import { storedError, withCauses } from './stored-error';
import { secretsInText } from './text';

export { FILTERED };

// A client chooses how long a text is, so it is cut.
const LONGEST_TEXT = 4000;
// What shows that a part is a secret, such as a URL's `@`, may come after the cut.
const LOOK_AHEAD = 2000;
// A message that quotes one of more than these is likely a dump of them, in forms that no search finds.
const MOST_SECRETS = 500;

/** The values that were filtered from a piece of work, so that its messages can be cleared too. */
export class Secrets {
  private index: SecretIndex | undefined;
  private readonly values = new Set<string>();
  private readonly unindexed: string[] = [];
  private searches: (() => unknown)[] = [];

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  add(value: unknown): void {
    if (typeof value === 'object' && value !== null) {
      for (const item of Object.values(value)) this.add(item);
    } else if ((typeof value === 'string' || typeof value === 'number') && value !== FILTERED) {
      if (!this.values.has(String(value))) this.unindexed.push(String(value));
      this.values.add(String(value));
    }
  }

  /** `search` adds more, and is called only if there comes a message to clear. */
  addLater(search: () => unknown): void {
    this.searches.push(search);
  }

  /** The start of a message, without the secrets. `filter` finds those that no value has shown. */
  scrub(whole: string, filter = Filter.none): string {
    const { searches } = this;
    this.searches = [];
    for (const search of searches) search();
    return this.scrubKnown(whole, 1, filter);
  }

  /** The start of `whole`, without the secrets so far that have at least `shortest` characters. */
  scrubKnown(whole: string, shortest = 1, filter = Filter.none): string {
    for (const value of this.unindexed.splice(0))
      for (const form of spellings(value.slice(0, LONGEST_TEXT)))
        (this.index ??= new SecretIndex()).add(form);
    const text = whole.slice(0, LONGEST_TEXT);
    const known = this.index?.find(whole, text.length, shortest) ?? [];
    if (known.length > 0 && this.values.size > MOST_SECRETS) return FILTERED;
    const found = filter.isWide(false)
      ? secretsInText(whole.slice(0, LONGEST_TEXT + LOOK_AHEAD), filter)
      : [];
    return withMarkers(text, [...found, ...known]);
  }

  /** An error as it may be stored or logged. */
  describe(error: unknown, filter = Filter.defaults): StoredError {
    return storedError(error, (text) => storableText(this.scrub(storableText(text), filter)));
  }
}

/** The ways in which drivers, JSON and URLs quote a value. */
function spellings(value: string): string[] {
  if (!/[^\w.-]/.test(value)) return [value];
  const json = JSON.stringify(value).slice(1, -1);
  return [
    value,
    value.trim(),
    value.replaceAll("'", "''"),
    json,
    json.replaceAll("'", "\\'"),
    encodeURIComponent(value.toWellFormed()),
    value.replace(/^(?:bearer|basic) /i, ''),
  ];
}

/** For the log line of an error that comes from no work in particular. */
export function describeError(error: unknown): { message: string } {
  return { message: withCauses(new Secrets().describe(error)) };
}
