// One column's value, so that no two different values look alike.
import { types } from 'node:util';
import { FILTERED } from '../../sanitize/secrets';
import { number, shortened } from '../components';
import { html, type Content, type Html } from '../html';

/** Up to here, a value is shown whole. */
export const SHORT = 160;
/** How much of a longer one can be unfolded, where a page has many rows, and where it has one. */
export const AMONG_MANY = 2000;
export const ALONE = 50_000;

/** A word that stands for a value, and can't be taken for its text. */
export function token(word: string): Html {
  return html`<span class="token">${word}</span>`;
}

/** Text, with the spaces and line breaks that it has. */
export function verbatim(text: Content): Html {
  return html`<span class="verbatim">${text}</span>`;
}

export function textOf(value: unknown, indent = 0): string {
  if (typeof value === 'string') return value;
  if (types.isUint8Array(value)) return `\\x${Buffer.from(value).toString('hex')}`;
  return JSON.stringify(value, null, indent);
}

export function shownValue(value: unknown, room: number): Html {
  if (value === null) return token('null');
  if (value === undefined) return token('absent');
  if (value === '') return token('empty text');
  if (value === FILTERED) return token(FILTERED);
  const text = textOf(value);
  const start = shortened(text, types.isUint8Array(value) ? SHORT / 4 + 2 : SHORT);
  const shown = typeof value === 'string' ? verbatim(start) : html`<code>${start}</code>`;
  if (start !== text) return html`${shown}${unfolding(value, room)}`;
  if (types.isUint8Array(value)) return html`${shown} ${token(sizeOf(value))}`;
  return text.trim() === '' ? html`${shown}${token('blank text')}` : shown;
}

/** The whole of a long value, one click off. */
export function unfolding(value: unknown, room: number): Html {
  const text = textOf(value, 2);
  const label = text.length > room ? 'The start of' : 'All';
  return html`<details>
    <summary>${label} ${sizeOf(value)}</summary>
    <pre tabindex="0">${shortened(text, room)}</pre>
  </details>`;
}

function sizeOf(value: unknown): string {
  if (!types.isUint8Array(value)) return `${number(textOf(value).length)} characters`;
  return `${number(value.length)} ${value.length === 1 ? 'byte' : 'bytes'}`;
}
