// The secrets inside a text. Every step takes time in proportion to its length.
import { unescape } from 'node:querystring';
import type { Filter } from './filter';
import { merged, type Span } from './spans';
import { secretPairs } from './text-pairs';
import { secretShapes } from './text-shapes';

// Most texts have none of these, and need no closer look. The colon of a time or a link is not one.
const TELLTALE =
  /[=<]|:(?<!https?:(?=\/\/)|\d\d:(?=\d\d))|\/\/[^\s/]*@|["'],|bearer |Basic |eyJ|--|%(?:25|3[ad])/i;
const ENCODED_SEPARATOR = /%(?:25){0,2}3[ad]/i;
const ASCII_ESCAPE = /%[2-7][\da-f]/gi;
const MOST_ENCODINGS = 3;
// No stored message is long enough to quote more of one.
const LONGEST_READING = 32_000;

export function secretsInText(text: string, filter: Filter, encodings = 0): Span[] {
  if (!TELLTALE.test(text)) return [];
  const spans = secretPairs(text, filter).concat(secretShapes(text, filter));
  if (encodings === MOST_ENCODINGS || !ENCODED_SEPARATOR.test(text)) return merged(spans);
  // A URL or JSON as the value of a parameter.
  const decoded = text.replace(ASCII_ESCAPE, (escape) =>
    String.fromCharCode(parseInt(escape.slice(1), 16)),
  );
  return merged(spans.concat(inEncoded(text, secretsInText(decoded, filter, encodings + 1))));
}

/** Where the spans of the decoded text, which are in order, are in `text`. */
function inEncoded(text: string, spans: Span[]): Span[] {
  const escapes = text.matchAll(ASCII_ESCAPE);
  let next = escapes.next();
  let shift = 0;
  const place = (decodedAt: number): number => {
    for (; !next.done && next.value.index < decodedAt + shift; next = escapes.next()) shift += 2;
    return decodedAt + shift;
  };
  return spans.map(({ start, end }) => ({ start: place(start), end: place(end) }));
}

/** A secret as the text has it, and as the app sees it once it has parsed the text. */
export function readingsOf(whole: string): unknown[] {
  const secret = /^[[{]/.test(whole) ? whole : whole.slice(0, LONGEST_READING);
  const readings: unknown[] = [secret];
  if (/[%+]/.test(secret)) readings.push(unescape(secret), unescape(secret.replaceAll('+', ' ')));
  let plain = secret;
  for (let level = 0; level < MOST_ENCODINGS && plain.includes('\\'); level++) {
    if (/^[[{]\s*"/.test(plain)) break;
    readings.push((plain = plain.replace(/\\(["'\\/])/g, '$1')));
  }
  // The values of an object or an array, and not its keys.
  if (/^[[{]/.test(plain)) {
    const parts = plain.split('"');
    for (let at = 1; at < parts.length; at += 2)
      if (!parts[at + 1]?.trimStart().startsWith(':')) readings.push(parts[at]);
  }
  return readings;
}
