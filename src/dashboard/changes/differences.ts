// What an update did to its columns, narrowed down to where long values differ.
import { isDeepStrictEqual, types } from 'node:util';
import { FILTERED } from '../../sanitize/secrets';
import { isPlainObject } from '../../validation';
import { shortened, table } from '../components';
import { html, type Content, type Html } from '../html';
import { SHORT, shownValue, textOf, token, unfolding, verbatim } from './values';

type Values = Record<string, unknown>;

interface Difference {
  column: string;
  /** Inside a JSON value or an array. */
  path: string;
  before: unknown;
  after: unknown;
}

const MOST_PATHS = 12;
const CONTEXT = 40;

export function differencesTable(
  before: Values,
  after: Values,
  room: number,
  [from, to] = ['Before', 'After'],
): Html {
  const differences = [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap(
    (column) => narrowed({ column, path: '', ...valuesAt(column, before, after) }),
  );
  return html`<div class="differences">
    ${table(
      differences,
      {
        Column: ({ column, path }) =>
          html`<code>${column}<span class="muted">${shortened(path, 80)}</span></code>`,
        [from]: (one) => html`<del>${side(one.before, one.after, room)}</del>`,
        [to]: (one) => html`<ins>${side(one.after, one.before, room)}</ins>`,
      },
      'No column changed.',
    )}
  </div>`;
}

function valuesAt(key: string, ...sides: [object, object]): Pick<Difference, 'before' | 'after'> {
  const [before, after] = sides.map((one) =>
    Object.hasOwn(one, key) ? (one as Values)[key] : undefined,
  );
  return { before, after };
}

/** The parts of a long JSON value that differ. Where none is seen to, or very many, the whole. */
function narrowed(whole: Difference): Difference[] {
  if ([whole.before, whole.after].every((value) => textOf(value ?? null).length <= CONTEXT))
    return [whole];
  const parts: Difference[] = [];
  for (const part of partsOf(whole)) if (parts.push(part) > MOST_PATHS) return [whole];
  return parts.length > 0 ? parts : [whole];
}

function* partsOf(difference: Difference): Generator<Difference> {
  const { column, path, before, after } = difference;
  if (isDeepStrictEqual(before, after)) return;
  const areLists = Array.isArray(before) && Array.isArray(after);
  if (!areLists && !(isPlainObject(before) && isPlainObject(after))) {
    yield difference;
    return;
  }
  for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const step = areLists ? `[${key}]` : /^\w+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
    yield* partsOf({ column, path: path + step, ...valuesAt(key, before, after) });
  }
}

function side(value: unknown, other: unknown, room: number): Content {
  if (value === null || value === undefined || other === null || other === undefined)
    return shownValue(value, room);
  const [text, otherText] = [textOf(value), textOf(other)];
  // As 7 and '7', which SQLite and JSON tell apart.
  if (text === otherText && typeof value !== typeof other)
    return [shownValue(value, room), ' ', typeof value === 'string' && token('text')];
  const isLong = text.length > (types.isUint8Array(value) ? CONTEXT : SHORT);
  if (!isLong || other === FILTERED || text === otherText) return shownValue(value, room);
  const part = excerpt(text, otherText);
  return [
    typeof value === 'string' ? verbatim(part) : html`<code>${part}</code>`,
    unfolding(value, room),
  ];
}

/** The stretch of `text` in which it differs from `other`, with a little on each side. */
function excerpt(text: string, other: string): Content {
  const shortest = Math.min(text.length, other.length);
  let [start, tail] = [0, 0];
  while (start < shortest && text[start] === other[start]) start++;
  while (tail < shortest - start && text.at(-1 - tail) === other.at(-1 - tail)) tail++;
  // Never between the halves of one character.
  if (isSecondHalf(text, start)) start--;
  if (isSecondHalf(text, text.length - tail)) tail--;
  const end = text.length - tail;
  return [
    start > CONTEXT && '…',
    text.slice(Math.max(start - CONTEXT, 0), start).toWellFormed(),
    end > start && html`<mark>${shortened(text.slice(start, end), SHORT)}</mark>`,
    end - start <= SHORT && shortened(text.slice(end), CONTEXT),
  ];
}

function isSecondHalf(text: string, at: number): boolean {
  return (text.charCodeAt(at) & 0xfc00) === 0xdc00;
}
