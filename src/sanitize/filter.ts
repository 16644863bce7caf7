import { requireConfig } from '../validation';
import { compilePath, type PathRule } from './path-rule';
import { namesSecret, normalizeKey } from './secret-keys';

/** A key name in any spelling, a pattern on keys, or a path such as `'cards[*].number'`. */
export type FilterRule = string | RegExp;

/** What a definition says about filtering. */
export interface FilterSettings {
  /** Hides more than the runtime's filter does, here and in what runs inside it. */
  filter?: readonly FilterRule[];
}

/** What the runtime's options say about it. */
export interface RuntimeFilterSettings {
  /** Keys, patterns and paths to hide, beside the defaults. */
  filter?: readonly FilterRule[];
  /** Default true. False stops hiding the keys that name a secret. */
  defaultFilter?: boolean;
}

type KeyRule = (key: string) => boolean;

// Clients choose the keys, so what is remembered about them is bounded.
const REMEMBERED_KEYS = 2000;
const REMEMBERED_KEY_LENGTH = 64;

/** Decides which values are hidden. */
export class Filter {
  private readonly verdicts = new Map<string, boolean>();
  private readonly extended = new WeakMap<object, Filter>();
  private readonly applied: ReadonlySet<object>;

  private constructor(
    private readonly keyRules: readonly KeyRule[],
    readonly pathRules: readonly PathRule[],
    applied: Iterable<object> = [],
  ) {
    this.applied = new Set(applied);
  }

  static readonly none = new Filter([], []);
  static readonly defaults = new Filter([namesSecret], []);

  static of(settings: RuntimeFilterSettings): Filter {
    return (settings.defaultFilter === false ? Filter.none : Filter.defaults).under(settings);
  }

  /** This filter inside a definition. Settings that make no sense are refused. */
  under(settings: FilterSettings | undefined): Filter {
    return this.with(settings?.filter);
  }

  /** This filter and `rules` together. Compiled once for each array. */
  with(rules: readonly FilterRule[] | undefined): Filter {
    if (rules === undefined || this.applied.has(rules)) return this;
    let filter = this.extended.get(rules);
    if (!filter) {
      filter = this.compile(rules);
      this.extended.set(rules, filter);
    }
    return filter;
  }

  hides(key: string): boolean {
    let verdict = this.verdicts.get(key);
    if (verdict === undefined) {
      verdict = this.keyRules.some((rule) => rule(key));
      if (this.verdicts.size >= REMEMBERED_KEYS) this.verdicts.clear();
      if (key.length <= REMEMBERED_KEY_LENGTH) this.verdicts.set(key, verdict);
    }
    return verdict;
  }

  private compile(rules: readonly FilterRule[]): Filter {
    const usage = 'A filter is an array of key names, paths and regular expressions.';
    requireConfig(rules instanceof Array, usage);
    const keyRules = [...this.keyRules];
    const pathRules = [...this.pathRules];
    for (const rule of rules) {
      if (rule instanceof RegExp) {
        // `search` ignores the position that a `g` flag keeps between calls.
        keyRules.push((key) => key.search(rule) !== -1);
        continue;
      }
      requireConfig(typeof rule === 'string' && rule !== '', usage);
      if (/[.[*]/.test(rule)) {
        pathRules.push(compilePath(rule));
        // Forms and query strings arrive flat, with the path as their key.
        keyRules.push((key) => key.replace(/\[(\w+)\]/g, '.$1') === rule);
      } else {
        const name = normalizeKey(rule);
        keyRules.push((key) => normalizeKey(key) === name);
      }
    }
    return new Filter(keyRules, pathRules, [...this.applied, rules]);
  }
}
