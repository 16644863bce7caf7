import { types } from 'node:util';
import { requireConfig } from '../validation';
import { compilePath, type PathRule } from './path-rule';
import { normalizeKey } from './secret-keys';

/** A key name in any spelling, a pattern on keys, or a path such as `'cards[*].number'`. */
export type FilterRule = string | RegExp;

// No stored key has it, so it can't be mistaken for a part of one.
const WITHIN = '\0';
const SEGMENT = /"([^"]*)"|'([^']*)'|([^.[\]]+)/g;

/** The rule for `key`, only where it is under or beside `context`. */
export function ruleWithin(context: string, key: string): string {
  return `${normalizeKey(context)}${WITHIN}${normalizeKey(key)}`;
}

/** The keys and paths that an app has listed. */
export class Rules {
  static readonly none = new Rules();

  private readonly names = new Set<string>();
  private readonly patterns: RegExp[] = [];
  private readonly paths = new Map<string, { rule: PathRule; segments: string[] }>();
  /** For each key, the contexts in which it is listed. */
  private readonly contexts = new Map<string, Set<string>>();
  pathRules: readonly PathRule[] = [];

  with(rules: readonly FilterRule[], subject: string): Rules {
    const usage = `${subject} is an array of key names, paths and regular expressions.`;
    const given: unknown = rules;
    requireConfig(Array.isArray(given), usage);
    const all = new Rules();
    for (const name of this.names) all.names.add(name);
    for (const [path, compiled] of this.paths) all.paths.set(path, compiled);
    for (const [key, contexts] of this.contexts) all.contexts.set(key, new Set(contexts));
    all.patterns.push(...this.patterns);
    for (const rule of rules) {
      requireConfig(types.isRegExp(rule) || (typeof rule === 'string' && rule !== ''), usage);
      all.add(rule);
    }
    all.pathRules = [...all.paths.values()].map(({ rule }) => rule);
    return all;
  }

  hasKey(key: string, normalized: string): boolean {
    // `search` ignores the position that a `g` flag keeps between calls.
    if (this.names.has(normalized) || this.patterns.some((one) => key.search(one) !== -1))
      return true;
    // Forms and query strings arrive flat, with the path as their key.
    return this.paths.size > 0 && this.paths.has(key.replace(/\[(\w+)\]/g, '.$1'));
  }

  contextsOf(normalized: string): ReadonlySet<string> | undefined {
    return this.contexts.get(normalized);
  }

  hasPath(path: readonly (string | number)[]): boolean {
    for (const { segments } of this.paths.values()) {
      const fits = (segment: string, at: number): boolean =>
        segment === '*' || segment === String(path[at]);
      if (segments.length === path.length && segments.every(fits)) return true;
    }
    return false;
  }

  private add(rule: FilterRule): void {
    if (typeof rule !== 'string') this.patterns.push(rule);
    else if (rule.includes(WITHIN)) {
      const [context = '', key = ''] = rule.split(WITHIN);
      this.contexts.set(key, (this.contexts.get(key) ?? new Set<string>()).add(context));
    } else if (/[.[*]/.test(rule)) {
      const segments = [...rule.matchAll(SEGMENT)].map(([, a, b, c]) => a ?? b ?? c ?? '');
      this.paths.set(rule, { rule: compilePath(rule), segments });
    } else this.names.add(normalizeKey(rule));
  }
}
