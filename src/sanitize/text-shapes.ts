// Secrets that are known by their shape, or by what is in front of them.
import type { Filter } from './filter';
import { looksSecret } from './looks';
import { FILTERED, nextStop, type Span } from './spans';

// Each part is of bounded length. What follows it is read once, and the scan goes on from its end.
const OPENING =
  /:(?:\\{0,7}\/){2}|\b(?:[Bb]earer|BEARER|Basic) {1,9}|\beyJ|-----BEGIN [A-Z ]{0,30}PRIVATE KEY(?: BLOCK)?-----|<([\w:.-]{2,60})(?: [^<>]{0,200})?>|(?<![\w-])--([\w-]{2,40}) (?=[^\s-])|; name="([^"]{1,60})"\r\n\r\n/g;

const URL_END = /[\s"<>]|:(?:\\{0,7}\/){2}/g;
const AUTHORITY_END = /[/?#]/g;
const TOKEN_END = /[^\w.~+/=|:%-]/g;
const JWT_END = /[^\w.-]/g;
const WORD_END = /[\s"']/g;

const LONGEST_PASSWORD = 200;

type Found = Span & { isSecret: boolean };

export function secretShapes(text: string, filter: Filter): Span[] {
  const spans: Span[] = [];
  OPENING.lastIndex = 0;
  for (let match = OPENING.exec(text); match; match = OPENING.exec(text)) {
    const from = OPENING.lastIndex;
    const { start, end, isSecret } = readAfter(match, from, filter);
    if (isSecret && end > start && text.slice(start, end) !== FILTERED) spans.push({ start, end });
    OPENING.lastIndex = isSecret ? Math.max(from, end) : from;
    if (match[0] === 'eyJ') OPENING.lastIndex = end;
  }
  return spans;
}

function readAfter(match: RegExpExecArray, start: number, filter: Filter): Found {
  const [opening, element, flag, part] = match;
  const { input: text, index } = match;
  if (opening.startsWith(':')) return userInfo(text, start);
  if (element !== undefined) {
    const end = nextStop(text, /</g, start);
    const content = text.slice(start, end).trim();
    const isLeaf = content !== '' && text.startsWith(`</${element}>`, end);
    return { start, end, isSecret: isLeaf && filter.hidesNamed(element, content) };
  }
  if (flag !== undefined) {
    const end = nextStop(text, WORD_END, start);
    const value = text.slice(start, end);
    return { start, end, isSecret: looksSecret(value) && filter.hidesNamed(flag, value) };
  }
  if (part !== undefined) {
    const end = nextStop(text, /[\r\n]/g, start);
    return { start, end, isSecret: filter.hidesNamed(part, text.slice(start, end)) };
  }
  if (opening === 'eyJ') {
    const end = trimmed(text, nextStop(text, JWT_END, start));
    return { start: index, end, isSecret: text.slice(start, end).split('.', 3).length === 3 };
  }
  if (opening.startsWith('-'))
    return { start, end: nextStop(text, /-----END /g, start), isSecret: true };

  const end = trimmed(text, nextStop(text, TOKEN_END, start));
  const token = text.slice(start, end);
  // "Basic plan" and "Bearer token missing" are sentences.
  const isSecret = opening.startsWith('Basic') ? isLogin(token) : looksSecret(token);
  return { start, end, isSecret };
}

/** Without the full stop of the sentence. */
function trimmed(text: string, end: number): number {
  return text[end - 1] === '.' ? end - 1 : end;
}

function isLogin(base64: string): boolean {
  const decoded = Buffer.from(base64.slice(0, 400), 'base64').toString();
  return (
    base64.length >= 8 && decoded.includes(':') && !/[\p{Cc}\uFFFD]/u.test(decoded.slice(0, -1))
  );
}

/** The password in `user:password@host`, which is not always encoded, or a token in the user's place. */
function userInfo(text: string, from: number): Found {
  const rest = text.slice(from, nextStop(text, URL_END, from));
  const first = rest.search(/[:/?#[]/);
  // A password that begins with two slashes has cut the URL short.
  const after = from + rest.length + 1;
  const slashed = first === -1 && text.startsWith('://', after - 1) && base64Login(text, after);
  if (slashed) return { start: after, end: after + slashed.length, isSecret: true };
  const hasPassword = rest[first] === ':' && !isPort(rest.slice(first + 1));
  const start = hasPassword ? first + 1 : 0;
  const reach = hasPassword ? rest.indexOf('@', start) : 0;
  const end = reach === -1 ? -1 : rest.lastIndexOf('@', nextStop(rest, AUTHORITY_END, reach));
  const isSecret = hasPassword || (end >= 16 && looksSecret(rest.slice(0, end)));
  return { start: from + start, end: from + end, isSecret: isSecret && end > start };
}

/** A password in base64 may begin like a port and a path. */
function isPort(after: string): boolean {
  if (!/^\d{1,5}(?:[/?#,'\\]|$)/.test(after.slice(0, 7))) return false;
  // A usual port has four digits, which few passwords begin with.
  return /^\d{4}/.test(after) || base64Login(after, 0) === undefined;
}

/** Generated text from `at` up to an `@`. */
function base64Login(text: string, at: number): string | undefined {
  const [found = ''] = /^[A-Za-z\d+/=]{12,}(?=@)/.exec(text.slice(at, at + LONGEST_PASSWORD)) ?? [];
  return /[A-Z]/.test(found) && looksSecret(found) ? found : undefined;
}
