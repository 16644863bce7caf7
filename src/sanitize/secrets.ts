import { codeOf, messageOf } from '../errors';
import type { StoredError } from '../record';
import { storableText } from './json-copy';

export const FILTERED = '[FILTERED]';

const MESSAGE_LENGTH = 4000;
// A shorter value is taken out only where it stands alone, or `s` would riddle every message.
const DISTINCT_LENGTH = 4;

/** The values that were filtered from a piece of work, so that its messages can be cleared too. */
export class Secrets {
  private readonly values = new Set<string>();

  get isEmpty(): boolean {
    return this.values.size === 0;
  }

  add(value: unknown): void {
    if (typeof value === 'object' && value !== null) {
      for (const item of Object.values(value)) this.add(item);
    } else if ((typeof value === 'string' || typeof value === 'number') && value !== FILTERED) {
      this.values.add(String(value));
    }
  }

  scrub(text: string): string {
    if (this.isEmpty) return text;
    const hidden = new Uint8Array(text.length);
    for (const form of new Set([...this.values].flatMap(spellings))) {
      if (form === '') continue;
      for (let at = text.indexOf(form); at !== -1; at = text.indexOf(form, at + form.length)) {
        const around = text.charAt(at - 1) + text.charAt(at + form.length);
        if (form.length >= DISTINCT_LENGTH || !/[\p{L}\p{N}]/u.test(around)) {
          hidden.fill(1, at, at + form.length);
        }
      }
    }
    let scrubbed = '';
    for (let at = 0; at < text.length; at++) {
      if (!hidden[at]) scrubbed += text.charAt(at);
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
    const clean = (text: string): string =>
      storableText(this.scrub(storableText(text)).slice(0, MESSAGE_LENGTH));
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
