import { RduxError } from '../errors';
import { isObject } from '../validation';
import { setOwn } from './json-copy';
import { FILTERED } from './secrets';

/**
 * Filter rules for the keys at which a stored copy has `marker`. A value that is decrypted for
 * another run must stay hidden there, also where the filter that hid it was a parent's.
 */
export function keysMarkedIn(stored: unknown, marker = FILTERED): string[] {
  const isMarked = (value: unknown): boolean =>
    value === marker || (Array.isArray(value) && value.some(isMarked));
  const keys = new Set<string>();
  const visit = (node: unknown): void => {
    for (const [key, value] of typeof node === 'object' && node !== null
      ? Object.entries(node)
      : []) {
      // Without the characters that would make it a path. Key names match in any spelling.
      if (!Array.isArray(node) && isMarked(value)) keys.add(key.replace(/[.[*]/g, '_') || '_');
      else visit(value);
    }
  };
  visit(stored);
  return Array.isArray(stored) && isMarked(stored) ? ['[*]'] : [...keys];
}

/** A copy without the filtered fields. */
export function withoutFiltered<T>(stored: T): T {
  return replaceFiltered(stored, () => undefined) as T;
}

/** A copy in which reading a filtered field is refused. Listing or spreading it leaves them out. */
export function guardFiltered<T>(stored: T, place: string): T {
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
    if (value === FILTERED) onFiltered(copy, key);
    else setOwn(copy, key, replaceFiltered(value, onFiltered));
  }
  return copy;
}
