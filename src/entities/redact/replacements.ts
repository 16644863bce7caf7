import { isDeepStrictEqual, types } from 'node:util';
import type { Driver } from '../../drivers/driver';
import { nameInApp, nameInDatabase } from '../../drivers/knex-names';
import { writeJson } from '../../tables/numbers';
import { readJson } from '../../tables/values';
import { isPlainObject, requireArgument } from '../../validation';
import { copyOf } from '../typed-json';

export type Path = (string | number)[];

// Shorter texts would be found everywhere.
const SHORTEST_TRACED = 3;

/** The keys to replace, in each of their spellings, and what has been replaced so far. */
export class Replacements {
  /** The keys, as they were given, that something has had. */
  readonly found = new Set<string>();
  private readonly oldTexts = new Set<string>();
  private readonly bySpelling = new Map<string, string>();
  private readonly newTexts: string[];

  static of(driver: Driver, given: unknown): Replacements {
    requireArgument(
      isPlainObject(given) && Object.keys(given).length > 0,
      "`redact` takes the keys to replace and their new values, such as { name: 'erased' }.",
    );
    const values = new Map<string, unknown>();
    for (const [key, value] of Object.entries(given)) {
      requireArgument(
        !['undefined', 'function', 'symbol'].includes(typeof value),
        `\`redact\` needs a value to store for '${key}'. To blank it, give null.`,
      );
      values.set(key, copyOf(value));
    }
    return new Replacements(driver, values);
  }

  private constructor(
    driver: Driver,
    readonly values: ReadonlyMap<string, unknown>,
  ) {
    for (const [key, value] of values) {
      for (const spelling of [key, nameInApp(driver, key), nameInDatabase(driver, key)]) {
        const other = this.bySpelling.get(spelling) ?? key;
        requireArgument(
          isDeepStrictEqual(values.get(other), value),
          `'${other}' and '${key}' are one name, so \`redact\` can't give them different values.`,
        );
        this.bySpelling.set(spelling, other);
      }
    }
    this.newTexts = textsIn([...values.values()]).map(([, text]) => text);
  }

  has(key: string | number): boolean {
    return typeof key === 'string' && this.bySpelling.has(key);
  }

  spellingsOf(key: string): string[] {
    const first = this.bySpelling.get(key);
    return [...this.bySpelling].flatMap(([spelling, given]) => (given === first ? spelling : []));
  }

  /** What takes the place of `old` under `key`. */
  replace(key: string, old: unknown): unknown {
    const given = this.bySpelling.get(key) as string;
    this.found.add(given);
    // Notes the other keys that go with it.
    this.within(old);
    for (const [, text] of textsIn(old)) {
      const isNew = this.newTexts.some((other) => other.includes(text));
      if (text.length >= SHORTEST_TRACED && !isNew) this.oldTexts.add(text);
    }
    return copyOf(this.values.get(given));
  }

  /** A copy with the keys replaced at any depth. */
  within(node: unknown): unknown {
    // With Knex, JSON is often passed as text.
    const parsed = typeof node === 'string' && /^\s*[[{]/.test(node) ? readJson(node) : node;
    if (parsed !== node) {
      const replaced = this.within(parsed);
      return isDeepStrictEqual(replaced, parsed) ? node : writeJson(replaced, [node as string]);
    }
    return mapMembers(node, (key, item) =>
      this.has(key) ? this.replace(key as string, item) : this.within(item),
    );
  }

  /** Where in `node` a text still has one that was replaced, in any case. */
  tracesIn(node: unknown): Path[] {
    const olds = [...this.oldTexts];
    return textsIn(node).flatMap(([path, text]) => {
      const isTrace = !this.newTexts.includes(text) && olds.some((old) => text.includes(old));
      return isTrace ? [path] : [];
    });
  }
}

/** None for what is no container. */
export function membersOf(node: unknown): [string | number, unknown][] {
  if (Array.isArray(node) || types.isSet(node)) return [...[...(node as unknown[])].entries()];
  if (types.isMap(node)) return [...(node as Map<string, unknown>)];
  return isPlainObject(node) ? Object.entries(node) : [];
}

/** A container of the same kind, with what `change` makes of each member. */
export function mapMembers(
  node: unknown,
  change: (key: string | number, item: unknown) => unknown,
): unknown {
  const members = membersOf(node).map(([key, item]) => [key, change(key, item)] as const);
  if (members.length === 0) return node;
  if (types.isMap(node)) return new Map(members);
  if (isPlainObject(node)) return Object.fromEntries(members);
  const items = members.map(([, item]) => item);
  return types.isSet(node) ? new Set(items) : items;
}

/** In lower case. */
function textsIn(node: unknown, path: Path = []): [Path, string][] {
  if (typeof node === 'string') return [[path, node.trim().toLowerCase()]];
  return membersOf(node).flatMap(([key, item]) => textsIn(item, [...path, key]));
}
