// A value whose name is not its key, but stands beside it.
import { isObject } from '../validation';
import { isSmallNumber } from './looks';

/** In `{ name: 'API_TOKEN', value }`, what a key is for. */
export type Role = 'name' | 'value';

const NAME =
  /^(?:k|path|type|label|(?:field|header|param|parameter|property|prop|attribute|attr|column|variable|setting|option)?(?:name|key)?)$/;
const VALUE =
  /^(?:v|val|values|from|to|old|new|before|after|(?:new|old|current|previous|default|string|field|header|param|parameter|attribute|setting|option)?value)$/;
export const LONGEST_NAME = 200;
const MOST_KEYS_IN_NAME = 12;

const HEADERS = /(?:headers?|trailers)$/i;
const SECRET_HEADER = /^(?:authorization$|cookie$|(?:x|set|proxy|api)-)/i;
// In a list of the headers that are allowed, the next item is another name.
const HEADER_NAME = /^(?:(?:accept|origin|host|cookie|authorization)$|(?:content|accept|user|x)-)/i;

export function roleOf(normalizedKey: string): Role | undefined {
  return VALUE.test(normalizedKey) ? 'value' : NAME.test(normalizedKey) ? 'name' : undefined;
}

/** A name may be a path, as a text or as a list. Undefined for what is no name. */
export function textOfName(name: unknown): string | undefined {
  const text = Array.isArray(name) && name.length <= 10 ? name.filter(isShort).join('/') : name;
  return isShort(text) ? text : undefined;
}

/** The keys that a name stands for, from the outermost: `/card/number` has two. */
export function keysNamedBy(text: string): string[] {
  // `API token` names a token, and `Secret Santa` no secret.
  if (/\s/.test(text) && !/(?:password|token|secret|key|code|number)$/i.test(text)) return [];
  return text.split('/').filter(Boolean).slice(-MOST_KEYS_IN_NAME);
}

/** `{ name: 'Cookie', value: 3 }` is a bar of a chart. */
export function mayBeNamedSecret(value: unknown): boolean {
  return value !== null && value !== '' && typeof value !== 'boolean' && !isSmallNumber(value);
}

/** As the variables of CI services have it. */
export function isFlaggedSecret(object: Record<string, unknown>): boolean {
  return [object.secret, object.isSecret, object.sensitive, object.masked].includes(true);
}

/** The name of an item in a pair, in Node's raw headers, or among a command's arguments. */
export function nameBefore(list: unknown[], at: number, key: string, isNested: boolean): unknown {
  const [name, value] = [list[at - 1], list[at]];
  if (!isText(name) || isObject(value)) return undefined;
  if (name.startsWith('--')) return isText(value) && isFlagOf(name, value) ? name : undefined;
  if (at % 2 === 0 || list.length % 2 === 1) return undefined;
  if (isNested && list.length === 2) return name;
  const isHeader = HEADERS.test(key.slice(-10)) || SECRET_HEADER.test(name);
  return isHeader && isText(value) && !HEADER_NAME.test(value) ? name : undefined;
}

function isFlagOf(flag: string, value: string): boolean {
  return !flag.includes('=') && !value.startsWith('-') && !/^--no-|-(?:stdin|file)$/.test(flag);
}

function isText(value: unknown): value is string {
  return typeof value === 'string';
}

function isShort(value: unknown): value is string {
  return isText(value) && value.length <= LONGEST_NAME;
}
