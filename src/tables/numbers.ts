// Numbers that a JavaScript number can't hold are text, in a column and inside JSON alike.
import { randomUUID } from 'node:crypto';

const DECIMAL = /^(-?)(0|[1-9]\d*)(?:\.(\d+))?(?:e([+-]?\d+))?$/i;

// The start of a string, or a number.
const JSON_TOKEN = /"|-?\d[\d.eE+-]*/g;

/** One spelling for `10`, `10.00` and `1e1`. Undefined for what is no number. */
export function canonicalNumber(text: string): string | undefined {
  const [, sign, whole, fraction = '', exponent = 0] = DECIMAL.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const digits = (whole + fraction).replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  const power = Number(exponent) - fraction.length + digits.length;
  return end === 0 ? '0' : `${sign ?? ''}0.${digits.slice(0, end)}e${power}`;
}

export function losesDigits(text: string): boolean {
  const shortest = String(Number(text));
  return shortest !== text && canonicalNumber(shortest) !== canonicalNumber(text);
}

/** A number, unless `text` is none or would lose digits. */
export function toNumber(text: string): number | string {
  return DECIMAL.test(text) && !losesDigits(text) ? Number(text) : text;
}

/** The numbers in JSON text, as they are spelt, each with its place. */
export function* numbersIn(json: string): Generator<[text: string, at: number]> {
  const token = new RegExp(JSON_TOKEN);
  for (let found; (found = token.exec(json));) {
    if (found[0] === '"') token.lastIndex = endOfString(json, found.index);
    else yield [found[0], found.index];
  }
}

// By hand, since a pattern for a whole string overflows the stack on a long one.
function endOfString(json: string, start: number): number {
  for (let at = json.indexOf('"', start + 1); at !== -1; at = json.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (json[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return json.length;
}

/** `JSON.parse`, but a number that would lose digits is text. */
export function parseJson(json: string): unknown {
  const parsed: unknown = JSON.parse(json);
  let quoted = '';
  let from = 0;
  for (const [text, at] of numbersIn(json)) {
    if (!losesDigits(text)) continue;
    quoted += `${json.slice(from, at)}"${text}"`;
    from = at + text.length;
  }
  return from === 0 ? parsed : JSON.parse(quoted + json.slice(from));
}

/**
 * `JSON.stringify`, but a bigint is a number. So is text that `parseJson` made of a number in one of
 * `sources`, unless it stands where `sources[0]` has it as text.
 */
export function writeJson(value: unknown, sources: readonly string[] = []): string {
  const big = new Set(
    sources.flatMap((json) => Array.from(numbersIn(json), ([text]) => text).filter(losesDigits)),
  );
  let mark: string | undefined;
  const earlier = new Map<unknown, unknown>();
  const json = JSON.stringify(value, function (this: unknown, key, item: unknown): unknown {
    if (typeof item === 'bigint') return (mark ??= randomUUID()) + String(item);
    if (big.size === 0) return item;
    const was: unknown =
      earlier.size === 0
        ? JSON.parse(sources[0] ?? 'null')
        : (earlier.get(this) as Record<string, unknown> | null | undefined)?.[key];
    if (typeof item === 'object') earlier.set(item, was);
    return big.has(item as string) && was !== item
      ? (mark ??= randomUUID()) + (item as string)
      : item;
  }) as string | undefined;
  return mark
    ? (json as string).replace(new RegExp(`"${mark}([^"]*)"`, 'g'), '$1')
    : (json ?? 'null');
}
