// The default rules: what each key says about the value under it.
import { validate as isUuid } from 'uuid';
import { isCount, isNumeric, isSmallNumber, looksRandom, looksSecret } from './looks';

/** Where a value stands. */
export interface Site {
  /** The rules for what is never replayed apply too. */
  wide: boolean;
  /** The key above its own. */
  parent?: string | undefined;
  /** The object that has it. */
  holder?: Record<string, unknown>;
  inQuery?: boolean | undefined;
}

export type SecretTest = (value: unknown, site: Site) => boolean;

const LONGEST_KEY = 100;

const setOf = (words: string): ReadonlySet<string> => new Set(words.split(' '));

// Long enough to be found inside any key: `newPassword`, `X-Api-Key`, `ACCESSTOKEN`.
export const SECRET_PART =
  /passw(?:or)?d|passphrase|passcode|secret|token|authori[sz]ation|cookie|credential|(?:api|private|access|encryption|signing)key|(?:card|cc)number|pincode/;

// Too short for that: `pin` is in `shipping`, and `ssn` in `className`.
export const SECRET_WORDS = setOf('pwd otp totp ssn cvv cvc pin jwt');

export const HARMLESS = /secretar(?:y|ies|ia[lt])|tokeni[sz](?:e[rds]?|ation)/gi;

// "Password" in other languages, without accents. `senha` is also in `resenha`, and `passord` in `bypassOrder`.
export const FOREIGN_PART =
  /passwort|kennwort|contrasen(?:y?a|ha)|motdepasse|palavrapasse|wachtwoord|losenord|adgangskode|salasana|jelszo|пароль|密码|密碼|パスワード|비밀번호/;
export const FOREIGN_WORDS = setOf('senha senhas passord haslo hasło heslo sifre');

export const SHORT_FORMS = setOf('pw psw pswd passw');
// `pass` is as often a ticket or a round, so it takes one of these to make it a password.
export const ACCOUNT =
  /^(?:root|admin|user|login|auth|basicauth|account|db|database|sql|mysql|pg|postgres|mongo|mongodb|redis|rabbitmq|amqp|smtp|imap|e?mail|mailer|s?ftp|ssh|ldap|proxy|vpn|wifi|keystore)$/;
// These do so only as a part of its own key: `new_pass`, but not `{ current: { pass } }`.
export const KIND_OF_PASS = setOf('master new old current confirm key store cert');
const TICKET = setOf('boarding season day week bus rail ski gate guest press event wallet parking');
export const AFTER_PASSWORD = setOf('hash confirm confirmation repeat again');

export const MEASURES = setOf(
  'count length len size limit attempts tries retries ttl age lifetime timeout expiry expires expiration at version strength score rounds days hours minutes seconds ms',
);
// `max_token` and `token_price` are numbers, where `token_num` and `price_token` are tokens.
export const BEFORE_TOKEN = setOf('max min total num');
export const AFTER_TOKEN = setOf('max min total usage budget cost price balance index');
// Tokens of these kinds open something, and some are all digits.
const TOKEN_KINDS = setOf(
  'access refresh auth login session reset recovery backup scratch verification verify confirmation invite sms mfa device push csrf',
);

export const SESSION = /sess(?:ion)?(?:id|key)s?$|^connectsid$/;
export const ONE_TIME =
  /(?:recovery|backup|reset|verification|verify|activation|auth|access|login|mfa|2fa|twofactor|onetime|sms|security)codes?$|(?:recovery|master|auth)key$|(?:recovery|seed)phrase$|^(?:mnemonic|codeverifier|bearer)$/;
const SIGNATURES = setOf('signature sig hmac');
const QUERY_SECRETS = setOf('code state key nonce ticket sid session auth');

const CARD =
  /^(?:(?:credit|debit|bank|payment)?cards?|cc|pan|tarjeta|cartao|(?:kredit)?karten?|carte)(?:no|nr|num|nummer)?$/;
// Their numbers may pass the Luhn check too.
const OTHER_CARDS = setOf(
  'id identity national citizen library loyalty member membership reward rewards student employee health insurance transit sim gift',
);
const CARD_FILLERS = setOf(
  'number numbers no nr nbr num numero nummer digits value details info data attributes de credito credit bancaire',
);

// Bounded, since the engine keeps a place to go back to for each letter.
const WORD = /\p{Lu}{1,99}(?!\p{Ll})|\p{Lu}?\p{Ll}{1,99}/gu;

/** One spelling for `api_key`, `apiKey` and `API-KEY`. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '') || key;
}

function withoutAccents(key: string): string {
  if (!/[^ -~]/.test(key)) return key;
  return key.normalize('NFC').replace(/[\u00c0-\u017f]/g, (one) => one.normalize('NFD').charAt(0));
}

function wordsOf(key: string): string[] {
  return (key.match(WORD) ?? []).map((word) => word.toLowerCase());
}

function namesSecret(key: string, words = wordsOf(key)): boolean {
  if (SECRET_PART.test(normalizeKey(key.replace(HARMLESS, '')))) return true;
  return words.some((word) => SECRET_WORDS.has(word));
}

/** Undefined for a key under which no value is a secret, unless it is a card's number. */
export function secretTestFor(given: string): SecretTest | undefined {
  // Only a client makes such a key. Its end is enough for the finer rules.
  if (given.length > LONGEST_KEY)
    return namesSecret(given) ? namedSecret([]) : secretTestFor(given.slice(-LONGEST_KEY));
  const key = withoutAccents(given);
  const [name, words] = [normalizeKey(key), wordsOf(key)];
  if (namesSecret(given, key === given ? words : undefined)) return namedSecret(words);
  if (FOREIGN_PART.test(name) || words.some((word) => FOREIGN_WORDS.has(word))) return hasContent;

  const [last = '', before] = words.filter((word) => !AFTER_PASSWORD.has(word)).reverse();
  if (SHORT_FORMS.has(last)) return isPassword;
  if (last === 'pass') return before === undefined ? barePass : qualifiedPass(before);
  if (last.endsWith('pass') && makesPassword(last.slice(0, -4))) return isPassword;

  // A number is the id of a row, such as a conference's session.
  if (SESSION.test(name))
    return (value, { wide }) => wide && hasContent(value) && !isNumeric(value);
  if (ONE_TIME.test(name)) return (value, { wide }) => wide && hasContent(value);
  if (SIGNATURES.has(last))
    return (value, { inQuery }) => !!inQuery && someOf(value, looksSecret, looksRandom);
  if (!QUERY_SECRETS.has(name) && last !== 'key') return undefined;
  const isOneTimeCode = (value: unknown): boolean =>
    name === 'code' && typeof value === 'string' && /^\d{6,8}$/.test(value);
  return (value, { inQuery }) => !!inQuery && someOf(value, looksRandom, isOneTimeCode);
}

/** A parameter that is given twice is an array. */
function someOf(value: unknown, ...tests: ((value: unknown) => boolean)[]): boolean {
  return [value].flat().some((item) => tests.some((test) => test(item)));
}

/** Anything but a flag, or a number that the key says is a count. */
function namedSecret(words: string[]): SecretTest {
  const isFlag = (value: unknown): boolean =>
    typeof value === 'boolean' || (words.length > 1 && (value === 'true' || value === 'false'));
  if (words.length === 1 && words[0] === 'tokens')
    return (value) => typeof value !== 'number' && !isFlag(value);
  const counts = namesCount(words);
  const isHarmless = (value: unknown): boolean =>
    value === null || isFlag(value) || (counts && isCount(value));
  return (value) => {
    if (typeof value !== 'object' || value === null) return !isHarmless(value);
    // A column's before and after, or the parts of a count.
    const items = (Array.isArray(value) ? value.length <= 2 : counts) ? Object.values(value) : [];
    return items.length === 0 || !items.every(isHarmless);
  };
}

function namesCount(words: string[]): boolean {
  const [last = '', before = ''] = words.toReversed();
  // `expires_in`, unlike `sign_in` and a filter's `ssn_in`.
  if (MEASURES.has(last) || (last === 'in' && before.startsWith('expire'))) return true;
  const others = words.filter((word) => word !== 'token' && word !== 'tokens');
  if (namesSecret(others.join(' '), others)) return false;
  const at = words.findLastIndex((word) => word.startsWith('token'));
  const isMeasured = words.some((word, index) =>
    (index < at ? BEFORE_TOKEN : AFTER_TOKEN).has(word),
  );
  return isMeasured || (words.includes('tokens') && !words.some((word) => TOKEN_KINDS.has(word)));
}

function hasContent(value: unknown): boolean {
  if (Array.isArray(value)) return value.some((item) => item !== null && hasContent(item));
  return typeof value !== 'boolean' && value !== '' && !isSmallNumber(value);
}

/** `pw` is also a picture's width. */
function isPassword(value: unknown): boolean {
  return typeof value === 'string' && !/^(?:\d{0,3}|[\d.]{1,6}(?:px|r?em|%))$/.test(value);
}

function makesPassword(qualifier: string): boolean {
  return ACCOUNT.test(qualifier) || KIND_OF_PASS.has(qualifier);
}

function qualifiedPass(qualifier: string): SecretTest | undefined {
  if (makesPassword(qualifier)) return (value) => typeof value !== 'object' && hasContent(value);
  return TICKET.has(qualifier) ? undefined : (value, { wide }) => wide && looksSecret(value);
}

function barePass(value: unknown, { parent = '', holder = {}, wide }: Site): boolean {
  const isLogin =
    ACCOUNT.test(parent.slice(0, 20).toLowerCase()) ||
    ['user', 'username', 'userName', 'login'].some((key) => typeof holder[key] === 'string');
  if (isLogin) return isPassword(value);
  // A UUID is more often the id of a ticket.
  return looksSecret(value) && (wide || !isUuid(value));
}

/** Whether a number that could be a card's is one, by its key or by the key above. */
export function namesCard(key: string, { parent = '', wide }: Site): boolean {
  const [ownWords, wordsAbove] = [subjectOf(key), subjectOf(parent)];
  const [own, above = ''] = [ownWords.at(-1), wordsAbove.at(-1)];
  const kind = (own === undefined ? wordsAbove : ownWords).at(-2) ?? '';
  if (CARD.test(own ?? above)) return wide || !OTHER_CARDS.has(kind);
  if (!wide || own === 'id') return false;
  return own === undefined ? /^(?:payment|method|billing|source)$/.test(above) : CARD.test(above);
}

function subjectOf(key: string): string[] {
  return wordsOf(withoutAccents(key.slice(-LONGEST_KEY))).filter((word) => !CARD_FILLERS.has(word));
}
