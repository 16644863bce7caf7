import { codeOf, messageOf } from '../errors';
import type { StoredError } from '../record';
import { storableText } from './json-copy';

export const FILTERED = '[FILTERED]';

// A client chooses how many secrets there are and how long a text is, so both are bounded.
const LONGEST_TEXT = 4000;
const MOST_SECRETS = 500;
// A shorter value is taken out only where it stands alone, or `s` would riddle every message.
const DISTINCT_LENGTH = 4;

/** The values that were filtered from a piece of work, so that its messages can be cleared too. */
export class Secrets {
  private readonly values = new Set<string>();
  private forms: string[] | undefined;

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  add(value: unknown): void {
    if (typeof value === 'object' && value !== null) {
      for (const item of Object.values(value)) this.add(item);
    } else if ((typeof value === 'string' || typeof value === 'number') && value !== FILTERED) {
      if (this.values.size <= MOST_SECRETS) this.values.add(String(value));
      this.forms = undefined;
    }
  }

  /** The start of `whole`, without the secrets that have at least `shortest` characters. */
  scrub(whole: string, shortest = 1): string {
    const length = Math.min(whole.length, LONGEST_TEXT);
    if (this.isEmpty) return whole.slice(0, length);
    if (this.values.size > MOST_SECRETS) return FILTERED;
    const hidden = new Uint8Array(length);
    for (const form of (this.forms ??= [...new Set([...this.values].flatMap(spellings))])) {
      if (form.length < shortest) continue;
      const text = whole.slice(0, length + form.length);
      for (let at = text.indexOf(form); at !== -1; at = text.indexOf(form, at + form.length)) {
        const around = text.charAt(at - 1) + text.charAt(at + form.length);
        if (form.length >= DISTINCT_LENGTH || !/[\p{L}\p{N}]/u.test(around)) {
          hidden.fill(1, at, at + form.length);
        }
      }
    }
    let scrubbed = '';
    for (let at = 0; at < length; at++) {
      if (!hidden[at]) scrubbed += whole.charAt(at);
      else if (!hidden[at - 1]) scrubbed += FILTERED;
    }
    return scrubbed;
  }

  /** An error as it may be stored or logged. */
  describe(error: unknown): StoredError {
    const code = codeOf(error);
    let message = messageOf(error);
    // Knex puts the statement first, with every value filled in: derived ones too, like a hash.
    if (code.startsWith('SQLITE_')) message = message.split(' - ').at(-1) ?? '';
    const clean = (text: string): string => storableText(this.scrub(storableText(text)));
    return {
      name: error instanceof Error ? clean(String(error.name)) : 'Error',
      message: clean(message),
      ...(code && { code: clean(code) }),
    };
  }
}

/** The ways in which drivers, JSON and URLs quote a value. */
function spellings(value: string): string[] {
  const json = JSON.stringify(value).slice(1, -1);
  return [
    value,
    value.trim(),
    value.replaceAll("'", "''"),
    json,
    json.replaceAll("'", "\\'"),
    encodeURIComponent(value),
    // PostgreSQL cuts each value of a failing row after 64 bytes.
    value.slice(0, 64),
  ];
}

/** For errors that come from no work in particular. */
export function describeError(error: unknown): StoredError {
  return new Secrets().describe(error);
}
