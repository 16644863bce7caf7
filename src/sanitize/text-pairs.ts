// Finds `key=value` and `"key": value` in one pass, and asks the filter about each.
import { unescape } from 'node:querystring';
import type { Filter } from './filter';
import { looksSecret } from './looks';
import { nameBefore } from './neighbours';
import { FILTERED, type Span } from './spans';
import { keyBefore, STOPS, valueAt, type TextKey } from './text-tokens';

// Enough to judge a value by. Its end is sought only if it is hidden, and the scan goes on from there.
const GLANCE = 128;
const MOST_PARENTS = 100;

const PLACEHOLDER = /^(?:\$\d+|\?|undefined|\*+)$/;
const SCHEME = /^(?:bearer|basic|token|digest|negotiate|ntlm|api-?key) +(?=\S)/i;
const LITERALS = new Map<string, unknown>(Object.entries({ true: true, false: false, null: null }));
const LOGIN = { user: 'someone' };

interface Pair {
  key: TextKey;
  /** Where its value begins. */
  at: number;
  stop: RegExp;
  inQuery: boolean;
}

export function secretPairs(text: string, filter: Filter): Span[] {
  return new PairScan(text, filter).run();
}

class PairScan {
  private readonly spans: Span[] = [];
  private readonly marks = /=>?|[:{}[\]]|["'],/g;
  /** The keys of the objects and arrays that are open. */
  private readonly parents: (string | undefined)[] = [];
  private last: Pair | undefined;
  private wasInQuery = false;
  /** What the open object has had so far. */
  private names: unknown[] = [];
  private unnamed: Pair | undefined;
  private hasUser = false;

  constructor(
    private readonly text: string,
    private readonly filter: Filter,
  ) {}

  run(): Span[] {
    const { text, marks, parents } = this;
    for (let match = marks.exec(text); match; match = marks.exec(text)) {
      const [mark] = match;
      if (mark === '{' || mark === '[') {
        const key = this.last?.at === match.index ? this.last.key.name : parents.at(-1);
        if (parents.push(key) > MOST_PARENTS) parents.length = 0;
      } else if (mark === '}' || mark === ']') parents.pop();
      else this.separator(mark, match.index);
      if (mark === '{' || mark === '}') this.forgetNeighbours();
    }
    return this.spans;
  }

  private forgetNeighbours(): void {
    if (this.names.length > 0) this.names = [];
    this.unnamed = undefined;
    this.hasUser = false;
  }

  private separator(mark: string, index: number): void {
    const { text, filter } = this;
    const isItem = mark.endsWith(',');
    const key = keyBefore(text, isItem ? index + 1 : index);
    if (!key) return;
    let at = index + mark.length;
    const isForm = mark === '=' && !key.quote;
    if (!isForm || text[index - 1] === ' ') at = skipSpace(text, at, key.quote !== '');
    const inQuery =
      isForm && (/[?#]/.test(key.after) || (/[&;]/.test(key.after) && this.wasInQuery));
    const stop = inQuery ? STOPS.query : isForm ? STOPS.form : STOPS.field;
    const pair = { key, at, stop, inQuery };

    if (isItem) {
      const value = key.after === '[' || key.after === ',' ? this.glance(pair) : null;
      const isHeader = (): boolean =>
        nameBefore([key.name, value], 1, this.parents.at(-1) ?? '', false) !== undefined;
      if (filter.hidesNamed(key.name, value) && (this.isPair(pair) || isHeader())) this.hide(pair);
      return;
    }
    // A host and its port, a URL's user, or a part of an ARN.
    const isAddress =
      mark === ':' && !key.quote && at === index + 1 && /[/@:.]/.test(key.after + key.name);
    if (isAddress) return;
    if (mark === '=') this.wasInQuery = inQuery;
    this.last = pair;
    this.judge(pair);
  }

  /** `["Authorization", "…"]`, in a list of such. */
  private isPair({ key, at }: Pair): boolean {
    const { text } = this;
    const ahead = text.slice(at, at + GLANCE);
    const { end } = valueAt(ahead, 0, STOPS.field);
    const before = text.slice(Math.max(0, at - key.name.length - 40), at);
    return (
      key.after === '[' && !/^\\*["']\s*,/.test(ahead.slice(end)) && /[[,]\s*\[[^[]*$/.test(before)
    );
  }

  private judge(pair: Pair): void {
    const { filter, parents } = this;
    const { key, inQuery } = pair;
    const verdict = filter.verdictOn(key.name);
    if (/^(?:user(?:name)?|login)$/i.test(key.name)) this.hasUser = true;
    const mayBeCard = /^\\*["']?[2-6]\d{3}/.test(this.text.slice(pair.at, pair.at + 12));
    if (!verdict.listed && !verdict.isSecret && !verdict.role && !mayBeCard) return;

    const site = {
      wide: true,
      parent: parents.at(-1),
      inQuery,
      ...(this.hasUser && { holder: LOGIN }),
    };
    if (verdict.isSecret && !verdict.spared && this.hideHeader(pair)) return;
    const value = this.glance(pair, verdict.role === 'name');
    const isNamed = (name: unknown): boolean => filter.hidesNamed(name, value, verdict.spared);
    if (filter.hidesAt(key.name, value, site, verdict)) this.hide(pair);
    else if (verdict.role === 'value') {
      if (this.names.some(isNamed)) this.hide(pair);
      else this.unnamed = pair;
    } else if (verdict.role === 'name') {
      this.names = [value, ...this.names.slice(0, 2)];
      const { unnamed } = this;
      if (unnamed && filter.hidesNamed(value, this.glance(unnamed))) this.hide(unnamed);
    }
  }

  /** `Authorization: Basic …` and `Cookie: a=1; b=2`, whose values have spaces in them. */
  private hideHeader(pair: Pair): boolean {
    const { key, at, stop } = pair;
    const ahead = this.text.slice(at, at + GLANCE);
    const scheme = /authorization$/i.test(key.name) ? SCHEME.exec(ahead)?.[0] : undefined;
    const isCookies = stop === STOPS.field && /cookie$/i.test(key.name) && /^[\w.-]+=/.test(ahead);
    if (scheme) this.hide({ ...pair, at: at + scheme.length, stop: STOPS.form });
    else if (isCookies) this.hide({ ...pair, stop: STOPS.line });
    return scheme !== undefined || isCookies;
  }

  /** The start of a value, as it would be in an object. Null where the text only reads like a pair. */
  private glance({ key, at, stop }: Pair, isName = false): unknown {
    const ahead = this.text.slice(at, at + GLANCE);
    if (ahead.startsWith(FILTERED)) return null;
    const { form, start, end } = valueAt(ahead, 0, stop);
    const raw = ahead.slice(start, end);
    if (raw === '' || raw === FILTERED) return null;
    if (form === 'quoted') return raw;
    if (form === 'nested') return /["':]|^\[[\d\s,]+\]?$/.test(raw) ? [raw] : null;
    if (PLACEHOLDER.test(raw)) return null;
    if (stop !== STOPS.field) return /^[=\s]/.test(raw) ? null : unescape(raw.replaceAll('+', ' '));
    if (LITERALS.has(raw)) return LITERALS.get(raw);
    if (/^-?\d+(?:\.\d+)?$/.test(raw) && (key.quote || raw.length > 3))
      return raw.length > 15 ? raw : Number(raw);
    // "password: is required" is a sentence.
    return isName || looksSecret(raw) ? raw : null;
  }

  private hide({ key, at, stop }: Pair): void {
    if (this.text.startsWith(FILTERED, at)) return;
    const { form, start, end } = valueAt(this.text, at, stop);
    const needsQuotes = form !== 'quoted' && stop === STOPS.field && key.quote.endsWith('"');
    if (end > start) this.spans.push({ start, end, quote: needsQuotes ? key.quote : '' });
    this.marks.lastIndex = Math.max(this.marks.lastIndex, end);
    this.unnamed = undefined;
  }
}

/** Only in JSON can a value be on the line after its key. */
function skipSpace(text: string, from: number, overLines: boolean): number {
  let at = from;
  while (text[at] === ' ' || text[at] === '\t' || (overLines && /[\r\n]/.test(text.charAt(at))))
    at++;
  return at;
}
