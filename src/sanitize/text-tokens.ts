// Reads the key before a separator, and the value after it. The text may be cut off at either end,
// and may be JSON that has been escaped any number of times, so nothing here expects it to be valid.
import { unescape } from 'node:querystring';
import { nextStop, type Span } from './spans';

export interface TextKey {
  name: string;
  /** With its backslashes. Empty for a bare key. */
  quote: string;
  /** The character in front of it. */
  after: string;
}

export interface TextValue extends Span {
  form: 'quoted' | 'bare' | 'nested';
}

const LONGEST_KEY = 100;
const MOST_BACKSLASHES = 255;
const NOT_IN_KEY = new Set(' \t\r\n"\'`\\=:;,&?#/@<>(){}|*!+');

/** What ends a value that has no quotes. A password may have a comma or a semicolon in it. */
export const STOPS = {
  form: /[\s&"<>]|\\["'\\nrtu]|[;,](?:\s|$|[\w .-]{1,40}=)/g,
  query: /[\s&"<>#]|\\["'\\nrtu]|[;,](?:\s|$|[\w.-]{1,40}=)/g,
  field: /[\s,;"'<>)}\]]|\\["'\\nrt]/g,
  line: /[\r\n"']|\\["'\\nr]/g,
};

const isQuote = (char: string): boolean => char === '"' || char === "'" || char === '`';

function backslashesBefore(text: string, at: number): number {
  let from = at;
  while (text[from - 1] === '\\') from--;
  return at - from;
}

export function keyBefore(text: string, separator: number): TextKey | undefined {
  let end = separator;
  while (text[end - 1] === ' ') end--;
  const closing = text.charAt(end - 1);
  const quoted = isQuote(closing);
  const escapes = quoted ? backslashesBefore(text, end - 1) : 0;
  const quote = quoted ? text.slice(end - 1 - escapes, end) : '';
  end -= quote.length;
  let start = end;
  for (const first = Math.max(0, end - LONGEST_KEY); start > first; start--) {
    const char = text.charAt(start - 1);
    if (quoted ? char === closing : NOT_IN_KEY.has(char)) break;
  }
  // The `n` of an escaped line break.
  if (!quoted && text[start - 1] === '\\' && /[nrt]/.test(text.charAt(start))) start++;
  if (start >= end) return undefined;
  let before = start - quote.length - 1;
  while (quoted && text.charAt(before).trim() === '' && before > 0) before--;
  return { name: decodedKey(text.slice(start, end)), quote, after: text.charAt(before) };
}

function decodedKey(name: string): string {
  if (name.includes('%')) return unescape(name);
  if (!name.includes('\\u')) return name;
  return name.replace(/\\+u([\da-f]{4})/gi, (_all, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}

/** The quote that opens at `at`, with its backslashes, or ''. */
function quoteAt(text: string, at: number): string {
  let end = at;
  while (text[end] === '\\' && end - at < MOST_BACKSLASHES) end++;
  return isQuote(text.charAt(end)) ? text.slice(at, end + 1) : '';
}

/** Where the content ends. Each level of escaping doubles the backslashes, and adds one to a quote. */
function endOfQuoted(text: string, start: number, quote: string): number {
  const [mark, escapes] = [quote.slice(-1), quote.length - 1];
  for (let at = text.indexOf(mark, start); at !== -1; at = text.indexOf(mark, at + 1)) {
    const run = backslashesBefore(text, at);
    // SQL doubles a quote.
    if (quote === "'" && run === 0 && text[at + 1] === "'") at++;
    else if (run < escapes) return at - run;
    else if (run % (2 * escapes + 2) === escapes) return at - escapes;
  }
  return text.length;
}

function endOfNested(text: string, start: number): number {
  let depth = 0;
  for (let at = start; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === '{' || char === '[') depth++;
    else if ((char === '}' || char === ']') && --depth === 0) return at + 1;
    else if (isQuote(char)) {
      const quote = text.slice(at - backslashesBefore(text, at), at + 1);
      at = Math.max(at, endOfQuoted(text, at + 1, quote) + quote.length - 1);
    }
  }
  return text.length;
}

export function valueAt(text: string, at: number, stop: RegExp): TextValue {
  const quote = quoteAt(text, at);
  if (quote) {
    const start = at + quote.length;
    return { form: 'quoted', start, end: endOfQuoted(text, start, quote) };
  }
  if (stop === STOPS.field && (text[at] === '{' || text[at] === '['))
    return { form: 'nested', start: at, end: endOfNested(text, at) };
  let end = nextStop(text, stop, at);
  // What closes the sentence around it.
  while (end > at + 1 && text[end] !== '&' && /[')]/.test(text.charAt(end - 1))) end--;
  return { form: 'bare', start: at, end };
}
