// What a value says of itself, where its key alone does not settle it.

const CARD = /^[2-6](?:[ .-]?\d){12,18}$/;
const WORDS = /^(?:\p{Lu}?\p{Ll}{1,14}|\p{Lu}{1,14}|\p{Ll}{3,14}(?:\p{Lu}\p{Ll}{2,13})+|\d{0,4})$/u;
const LONGEST_PHRASE = 100;

/** The length, the first digit and the Luhn checksum of a payment card. */
export function isCardNumber(value: unknown): boolean {
  if (typeof value === 'number' ? value < 1e12 : typeof value !== 'string') return false;
  const text = String(value);
  if (text.length < 13 || !CARD.test(text.trim())) return false;
  const digits = [...text.replace(/\D/g, '')].reverse().map(Number);
  const doubled = (digit: number): number => (digit > 4 ? digit * 2 - 9 : digit * 2);
  return digits.reduce((sum, digit, at) => sum + (at % 2 ? doubled(digit) : digit), 0) % 10 === 0;
}

/** Such as `in_progress`, `North Carolina` or `report-2026.pdf`. */
function isPhrase(text: string): boolean {
  if (text.length > LONGEST_PHRASE) return false;
  return text.split(/[\s_.,:/+-]/).every((part) => WORDS.test(part) && !hasOddHump(part));
}

/** Random letters sometimes fall like `awaitingPayment`, but can seldom be pronounced. */
function hasOddHump(word: string): boolean {
  const humps = word.length < 16 ? [] : word.split(/(?=[A-Z])/);
  return humps.some((hump) => /^[b-df-hj-np-tv-xz]+$|q[^u]|[jv][b-df-hj-np-tv-xz]/i.test(hump));
}

/** Could be a password, and is no ordinary word. */
export function looksSecret(value: unknown): boolean {
  if (typeof value !== 'string' || value.length < 6 || /\s/.test(value) || isPhrase(value))
    return false;
  return value.length >= 16 || (/\p{L}/u.test(value) && /[\d!@#$%^&*=]/.test(value));
}

/** Made by a machine, unlike a coupon's code or the name of a state. */
export function looksRandom(value: unknown): boolean {
  if (typeof value !== 'string' || value.length < 10 || isPhrase(value)) return false;
  return value.length >= 16 || [/[a-z]/, /[A-Z]/, /\d/].every((kind) => kind.test(value));
}

/** Too short to be a code: a count, a width or a place in a queue. */
export function isSmallNumber(value: unknown): boolean {
  return typeof value === 'number' && (Math.abs(value) < 1000 || !Number.isInteger(value));
}

/** Query strings, and PostgreSQL's big integers, give numbers as text. */
export function isNumeric(value: unknown): boolean {
  if (typeof value !== 'string') return typeof value === 'number';
  return /^-?\d{1,13}(?:\.\d{1,18})?$/.test(value);
}

/** Only a code has a zero in front. */
export function isCount(value: unknown): boolean {
  return isNumeric(value) && !(typeof value === 'string' && /^0\d/.test(value));
}
