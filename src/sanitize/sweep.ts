import type { Filter, Verdict } from './filter';
import { setOwn } from './json-copy';
import { isCardNumber } from './looks';
import { isFlaggedSecret, LONGEST_NAME, mayBeNamedSecret, nameBefore } from './neighbours';
import { normalizeKey, type Site } from './secret-keys';
import { withMarkers } from './spans';
import { readingsOf, secretsInText } from './text';

export interface SweepOptions {
  filter: Filter;
  wide: boolean;
  inQuery: boolean | undefined;
  /** The keys under which the value will be stored. */
  at: readonly (string | number)[];
  names: readonly string[] | undefined;
  /** Is told of each secret, and gives what stands in for it. */
  censor(secret: unknown): string;
}

/** Where a value is. The items of an array are where the array is. */
interface Place {
  key: string | undefined;
  site: Site;
  spared: boolean;
}

const MOST_NAMES = 5;

/** Goes through a JSON copy once, and hides in place what keys, neighbours and text give away. */
export class Sweep {
  private readonly path: (string | number)[];
  private readonly filter: Filter;
  private readonly wide: boolean;

  constructor(private readonly options: SweepOptions) {
    this.path = [...options.at];
    this.filter = options.filter;
    this.wide = options.wide;
  }

  all(value: unknown): unknown {
    return this.visit(value, { key: undefined, site: { wide: this.wide }, spared: false });
  }

  private visit(value: unknown, place: Place, isItem = false): unknown {
    if (typeof value === 'string') return this.wide && !place.spared ? this.text(value) : value;
    if (Array.isArray(value)) this.list(value, place, isItem);
    else if (typeof value === 'object' && value !== null)
      this.fields(value as Record<string, unknown>, place.key);
    return value;
  }

  private text(text: string): string {
    const spans = secretsInText(text, this.filter);
    if (spans.length === 0) return text;
    for (const { start, end } of spans) this.options.censor(readingsOf(text.slice(start, end)));
    return withMarkers(text, spans);
  }

  private fields(object: Record<string, unknown>, parent: string | undefined): void {
    const { filter, wide, path, options } = this;
    const site = { wide, parent, holder: object, inQuery: options.inQuery };
    let names: unknown[] | undefined;
    for (const key of Object.keys(object)) {
      const value = object[key];
      if (value === null) continue;
      path.push(key);
      const verdict = this.verdictHere(key);
      const { spared } = verdict;
      const isHidden =
        filter.hidesAt(key, value, site, verdict) ||
        (verdict.role === 'value' &&
          (wide || !!verdict.listedWithin) &&
          this.isNamedSecret(value, verdict, object, (names ??= this.namesIn(object))));
      const sweep = parent === undefined && options.names?.includes(key) ? this.narrow() : this;
      const shown = isHidden ? options.censor(value) : sweep.visit(value, { key, site, spared });
      if (shown !== value) setOwn(object, key, shown);
      path.pop();
    }
  }

  private list(items: unknown[], place: Place, isNested: boolean): void {
    const { filter, wide, path, options } = this;
    const { key = '', site } = place;
    // Backwards, so that each item's name is still as it was given.
    for (let at = items.length - 1; at >= 0; at--) {
      const value = items[at];
      path.push(at);
      const spared = place.spared || this.isPathSpared();
      const name = wide ? nameBefore(items, at, key, isNested) : undefined;
      const isHidden =
        (!spared && isCardNumber(value) && filter.hidesCardIn(key, site)) ||
        (name !== undefined && filter.hidesNamed(name, value, spared));
      items[at] = isHidden
        ? options.censor(value)
        : this.visit(value, spared ? { ...place, spared } : place, true);
      path.pop();
    }
  }

  private narrow(): Sweep {
    return new Sweep({ ...this.options, wide: false, names: undefined, at: this.path });
  }

  private verdictHere(key: string): Verdict {
    const verdict = this.filter.verdictOn(key);
    return this.isPathSpared() ? { ...verdict, spared: true } : verdict;
  }

  private isPathSpared(): boolean {
    const { spared } = this.filter;
    return spared.pathRules.length > 0 && spared.hasPath(this.path);
  }

  private namesIn(object: Record<string, unknown>): unknown[] {
    const keys = Object.keys(object).filter((key) => this.filter.verdictOn(key).role === 'name');
    return keys.slice(0, MOST_NAMES).map((key) => object[key]);
  }

  private isNamedSecret(
    value: unknown,
    { spared, listedWithin }: Verdict,
    object: Record<string, unknown>,
    names: unknown[],
  ): boolean {
    const isListed = (name: unknown): boolean =>
      typeof name === 'string' &&
      name.length <= LONGEST_NAME &&
      !!listedWithin?.has(normalizeKey(name));
    if (names.some(isListed)) return true;
    if (!this.wide) return false;
    if (!spared && isFlaggedSecret(object) && mayBeNamedSecret(value)) return true;
    return names.some((name) => this.filter.hidesNamed(name, value, spared));
  }
}
