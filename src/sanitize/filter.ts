import { requireConfig } from '../validation';
import { isCardNumber } from './looks';
import {
  keysNamedBy,
  LONGEST_NAME,
  mayBeNamedSecret,
  roleOf,
  textOfName,
  type Role,
} from './neighbours';
import type { PathRule } from './path-rule';
import { Rules, type FilterRule } from './rules';
import { namesCard, normalizeKey, secretTestFor, type SecretTest, type Site } from './secret-keys';

export type { FilterRule };

/** What a definition says about filtering. */
export interface FilterSettings {
  /** Hides more than the runtime's filter does, here and in what runs inside it. */
  filter?: readonly FilterRule[];
  /** Keys and paths that the default rules leave alone, here and in what runs inside it. */
  unfiltered?: readonly FilterRule[];
}

/** What the runtime's options say about it. */
export interface RuntimeFilterSettings {
  /** Keys, patterns and paths to hide, beside the defaults. */
  filter?: readonly FilterRule[];
  /** Keys and paths that the default rules leave alone. `filter` and `encrypt` still hide them. */
  unfiltered?: readonly FilterRule[];
  /**
   * Default true. False drops the default rules. `'strict'` applies all of them to payloads too,
   * which then need `keepSecrets` to be used again.
   */
  defaultFilter?: boolean | 'strict';
}

/** All that can be told from a key alone. */
export interface Verdict {
  /** The app's own rules hide it. */
  listed: boolean;
  /** They do so only under or beside these keys. */
  listedWithin: ReadonlySet<string> | undefined;
  spared: boolean;
  isSecret: SecretTest | undefined;
  role: Role | undefined;
}

/** A key in a name such as `/card/number`, under which a value may be hidden. */
interface Suspect {
  key: string;
  site: Site;
  verdict: Verdict;
}

const MOST_SUSPECTS = 4;

// Clients choose the keys, so what is remembered about them is bounded.
const REMEMBERED_KEYS = 2000;
const REMEMBERED_KEY_LENGTH = 64;

/** A slice of a text keeps all of that text in memory, for as long as it is remembered. */
function detached(text: string): string {
  return ` ${text}`.slice(1);
}

// Stands in where a caller knows only the key.
export const ANY_SECRET = 'q7Xr2Lm9Vb4Tz8Kc5Wd3';

/** Decides which values are hidden. */
export class Filter {
  private readonly verdicts = new Map<string, Verdict>();
  private readonly suspects = new Map<string, Suspect[]>();
  private readonly extended = new WeakMap<object, Filter>();
  private readonly narrowed = new WeakMap<object, Filter>();
  private strictest: Filter | undefined;

  private constructor(
    private readonly defaults: boolean | 'strict',
    private readonly listed = Rules.none,
    readonly spared = Rules.none,
    private readonly applied: ReadonlySet<object> = new Set(),
  ) {}

  static readonly none = new Filter(false);
  static readonly defaults = new Filter(true);

  static of(settings: RuntimeFilterSettings): Filter {
    const defaults = settings.defaultFilter ?? true;
    requireConfig(
      [true, false, 'strict'].includes(defaults),
      "`defaultFilter` must be true, false or 'strict'.",
    );
    const base = defaults === 'strict' ? Filter.defaults.strict : Filter.defaults;
    return (defaults ? base : Filter.none).under(settings);
  }

  get pathRules(): readonly PathRule[] {
    return this.listed.pathRules;
  }

  /** With all of the default rules, whether or not it had any. */
  get strict(): Filter {
    return (this.strictest ??= new Filter('strict', this.listed, this.spared, this.applied));
  }

  /** This filter inside a definition. Settings that make no sense are refused. */
  under(settings: FilterSettings | undefined): Filter {
    return this.with(settings?.filter).sparing(settings?.unfiltered);
  }

  /** This filter and `rules` together. Compiled once for each array. */
  with(rules: readonly FilterRule[] | undefined): Filter {
    if (rules === undefined || this.applied.has(rules)) return this;
    let filter = this.extended.get(rules);
    if (!filter) {
      const listed = this.listed.with(rules, 'A filter');
      filter = new Filter(this.defaults, listed, this.spared, new Set([...this.applied, rules]));
      this.extended.set(rules, filter);
    }
    return filter;
  }

  sparing(rules: readonly FilterRule[] | undefined): Filter {
    if (rules === undefined) return this;
    let filter = this.narrowed.get(rules);
    if (!filter) {
      const spared = this.spared.with(rules, '`unfiltered`');
      filter = new Filter(this.defaults, this.listed, spared, this.applied);
      filter.narrowed.set(rules, filter);
      this.narrowed.set(rules, filter);
    }
    return filter;
  }

  /** Whether the rules apply that look inside text, at neighbours, and at less certain keys. */
  isWide(replayed: boolean): boolean {
    return this.defaults === 'strict' || (this.defaults && !replayed);
  }

  /** Whether a payload's `key` is hidden. Without `value`, whether it can be. */
  hides(key: string, value: unknown = ANY_SECRET): boolean {
    const plain = typeof value === 'bigint' ? String(value) : value;
    return this.hidesAt(key, plain, { wide: this.isWide(true) });
  }

  hidesAt(key: string, value: unknown, site: Site, verdict = this.verdictOn(key)): boolean {
    // Null gives nothing away, and hiding it would only stop the value from being used again.
    if (value === null) return false;
    const { listed, listedWithin, spared, isSecret } = verdict;
    if (listed || listedWithin?.has(normalizeKey(site.parent?.slice(-LONGEST_NAME) ?? '')))
      return true;
    if (spared) return false;
    return !!isSecret?.(value, site) || (isCardNumber(value) && this.hidesCardIn(key, site));
  }

  hidesCardIn(key: string, site: Site): boolean {
    return this.defaults !== false && namesCard(key, site);
  }

  /** For a value that has `name` beside it. With `spared`, only the app's own rules count. */
  hidesNamed(name: unknown, value: unknown, spared = false): boolean {
    if (value === null) return false;
    return this.suspectsIn(name).some(
      ({ key, site, verdict }) =>
        verdict.listed ||
        (!spared && mayBeNamedSecret(value) && this.hidesAt(key, value, site, verdict)),
    );
  }

  /** Remembered, since any number of values may stand beside one name. */
  private suspectsIn(given: unknown): Suspect[] {
    const name = textOfName(given);
    if (name === undefined) return [];
    let suspects = this.suspects.get(name);
    if (!suspects) {
      const own = detached(name);
      const keys = keysNamedBy(own);
      const all = keys.map((key, at) => ({
        key,
        site: { wide: true, parent: keys[at - 1] },
        verdict: this.verdictOn(key),
      }));
      const listed = all.find(({ verdict }) => verdict.listed);
      // The last key may name a card.
      const likely = all.filter(({ verdict }, at) => verdict.isSecret ?? at === all.length - 1);
      suspects = listed ? [listed] : likely.slice(-MOST_SUSPECTS);
      if (this.suspects.size >= REMEMBERED_KEYS) this.suspects.clear();
      this.suspects.set(own, suspects);
    }
    return suspects;
  }

  verdictOn(key: string): Verdict {
    let verdict = this.verdicts.get(key);
    if (!verdict) {
      const name = normalizeKey(key);
      verdict = {
        listed: this.listed.hasKey(key, name),
        listedWithin: this.listed.contextsOf(name),
        spared: this.spared.hasKey(key, name),
        isSecret: this.defaults ? secretTestFor(key) : undefined,
        role: roleOf(name),
      };
      if (this.verdicts.size >= REMEMBERED_KEYS) this.verdicts.clear();
      if (key.length <= REMEMBERED_KEY_LENGTH) this.verdicts.set(detached(key), verdict);
    }
    return verdict;
  }
}
