import { RduxError } from '../errors';
import { isObject } from '../validation';
import { Filter } from './filter';
import { setOwn } from './json-copy';
import { LONGEST_NAME } from './neighbours';
import { ruleWithin } from './rules';
import { FILTERED } from './spans';
import { keyBefore } from './text-tokens';

/**
 * Filter rules for the keys at which a stored copy has `marker`. A value that is decrypted for
 * another run must stay hidden there, also where the filter that hid it was a parent's.
 */
export function keysMarkedIn(stored: unknown, marker = FILTERED): string[] {
  const rules = new Set<string>();
  const isDefault = (name: unknown): boolean =>
    marker === FILTERED && Filter.defaults.hidesNamed(name, marker);
  const isMarked = (value: unknown): boolean =>
    value === marker ||
    (Array.isArray(value) && value.some((item, at) => isMarked(item) && !isDefault(value[at - 1])));

  const visit = (node: unknown, parent: string): void => {
    if (typeof node === 'string' && marker === FILTERED)
      for (const key of keysMarkedInText(node)) rules.add(key);
    else if (Array.isArray(node)) for (const item of node) visit(item, parent);
    if (!isObject(node)) return;
    let names: unknown[] | undefined;
    for (const [key, value] of Object.entries(node)) {
      if (!isMarked(value)) visit(value, key);
      else if (marker !== FILTERED || !isCommonKey(key)) rules.add(asName(key));
      else rules.add(narrowRule(key, parent, (names ??= secretNamesIn(node))));
    }
  };
  visit(stored, '');
  return Array.isArray(stored) && isMarked(stored) ? ['[*]'] : [...rules];
}

/** Without the characters that would make it a path. Key names match in any spelling. */
function asName(key: string): string {
  return key.replace(/[.[*]/g, '_') || '_';
}

function isCommonKey(key: string): boolean {
  return /^(?:number|no|num|nr)$/i.test(key) || Filter.defaults.verdictOn(key).role === 'value';
}

function secretNamesIn(object: Record<string, unknown>): unknown[] {
  const { defaults } = Filter;
  return Object.entries(object)
    .filter(
      ([key, name]) =>
        defaults.verdictOn(key).role === 'name' && defaults.hidesNamed(name, FILTERED),
    )
    .map(([, name]) => name);
}

/** A card's `number`, or a token's `value`, must not hide every other number and value. */
function narrowRule(key: string, parent: string, [name]: unknown[]): string {
  if (typeof name === 'string' && Filter.defaults.verdictOn(key).role === 'value')
    return ruleWithin(name, key);
  const isCards = Filter.defaults.hidesCardIn(key, { wide: false, parent });
  return isCards ? ruleWithin(parent.slice(-LONGEST_NAME), key) : asName(key);
}

/** Only those that the default rules would not find again. */
function keysMarkedInText(text: string): string[] {
  const parts = text.split(FILTERED);
  return parts.slice(0, -1).flatMap((before, at) => {
    const separator = /[:=][\\"' ]{0,9}$/.exec(before);
    const key = separator ? keyBefore(before, separator.index)?.name : undefined;
    // In front of an `@`, it is a URL's user.
    if (key === undefined || parts[at + 1]?.startsWith('@') || isCommonKey(key)) return [];
    return Filter.defaults.verdictOn(key).isSecret ? [] : [asName(key)];
  });
}

/** A marker, a text with one in it, or a list with such an item: no part of a list can be left out. */
function hasMarker(value: unknown): boolean {
  if (typeof value === 'string') return value.includes(FILTERED);
  return Array.isArray(value) && value.some(hasMarker);
}

/** A copy without the filtered fields. */
export function withoutFiltered<T>(stored: T): T {
  return replaceFiltered(stored, () => undefined) as T;
}

/** For a record whose result a performer acts on. The result may itself be a text or a list. */
export function withGuardedResult<T extends { result: unknown }>(
  { result, ...rest }: T,
  place: string,
): T {
  return Object.assign(guardFiltered({ result }, place), rest) as T;
}

/** A copy in which reading a filtered field is refused. Listing or spreading it leaves them out. */
function guardFiltered<T>(stored: T, place: string): T {
  return replaceFiltered(stored, (copy, key) => {
    Object.defineProperty(copy, key, {
      get() {
        throw new RduxError(
          'PAYLOAD_FILTERED',
          `'${key}' in ${place} was filtered. To read it again, set \`keepSecrets: true\` and \`keys\`.`,
        );
      },
    });
  }) as T;
}

function replaceFiltered(node: unknown, onFiltered: (copy: object, key: string) => void): unknown {
  if (Array.isArray(node)) return node.map((item) => replaceFiltered(item, onFiltered));
  if (!isObject(node)) return node;
  const copy = {};
  for (const [key, value] of Object.entries(node)) {
    if (hasMarker(value)) onFiltered(copy, key);
    else setOwn(copy, key, replaceFiltered(value, onFiltered));
  }
  return copy;
}
