import { isObject } from '../validation';
import { ANY_SECRET, Filter } from './filter';
import { LONGEST_NAME } from './neighbours';
import { ruleWithin } from './rules';
import { sanitize } from './sanitize';
import { FILTERED } from './spans';
import { keyBefore } from './text-tokens';

const ANY_CARD = '4000056655665556';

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

/** Markers in a payload that was stored whole are the caller's own text. */
export function keysHiddenInPayload(row: {
  payload: unknown;
  payloadSanitized: boolean;
}): string[] {
  return row.payloadSanitized ? keysMarkedIn(row.payload) : [];
}

/**
 * Those that `filter` would not hide again by itself. As rules they reach payloads too, which must
 * stay whole where a result may not.
 */
export function keysHiddenInResult(result: unknown, filter: Filter): string[] {
  let json = JSON.stringify(result ?? null);
  for (const standIn of [ANY_SECRET, ANY_CARD]) {
    if (!json.includes(FILTERED)) return [];
    const { value } = sanitize(JSON.parse(json.replaceAll(FILTERED, standIn)), { filter });
    json = JSON.stringify(value).replaceAll(FILTERED, '').replaceAll(standIn, FILTERED);
  }
  return keysMarkedIn(JSON.parse(json));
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
