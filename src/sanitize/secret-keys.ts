// Long enough to be found inside any key: `newPassword`, `X-Api-Key`, `ACCESSTOKEN`.
const SECRET_PART =
  /passw(?:or)?d|passphrase|passcode|secret|token|authori[sz]ation|cookie|credential|(?:api|private|access|encryption|signing)key|(?:card|cc)number|pincode/;

// Too short for that: `pin` is in `shipping`, and `ssn` in `className`.
const SECRET_WORDS = new Set(['pwd', 'otp', 'totp', 'ssn', 'cvv', 'cvc', 'pin', 'jwt']);

const HARMLESS = /secretar(?:y|ies|ia[lt])|tokeni[sz](?:e[rds]?|ation)/gi;

const WORD = /\p{Lu}+(?!\p{Ll})|\p{Lu}?\p{Ll}+/gu;

/** One spelling for `api_key`, `apiKey` and `API-KEY`. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '') || key;
}

export function namesSecret(key: string): boolean {
  if (SECRET_PART.test(normalizeKey(key.replace(HARMLESS, '')))) return true;
  return (key.match(WORD) ?? []).some((word) => SECRET_WORDS.has(word.toLowerCase()));
}
