import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  hkdfSync,
  randomBytes,
  randomUUID,
} from 'node:crypto';
import { RduxError } from '../errors';
import { requireConfig } from '../validation';

export interface EncryptionKey {
  /** Stored beside what the key encrypts. Never give another key the same id. */
  id: string | number;
  /** 32 bytes in base64, as from `openssl rand -base64 32`. */
  key: string;
}

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

// Signs where no keys are set. It is never stored, so only this process can compare its signatures.
const PROCESS_KEY = { id: randomUUID(), key: randomBytes(32) };

/** Authenticated encryption. Sealed text is `<key id>:<base64 of iv, tag and ciphertext>`. */
export class Keyring {
  private readonly keys = new Map<string, Buffer>();
  private readonly signingKeys = new Map<string, Buffer>([[PROCESS_KEY.id, PROCESS_KEY.key]]);
  private readonly currentId: string | undefined;

  constructor(keys: readonly EncryptionKey[] = []) {
    const given: unknown = keys;
    requireConfig(Array.isArray(given), '`keys` must be an array of { id, key }.');
    for (const { id = '', key } of keys as readonly Partial<EncryptionKey>[]) {
      const name = String(id);
      requireConfig(name !== '' && !this.keys.has(name), 'Each of `keys` needs an id of its own.');
      const bytes = Buffer.from(typeof key === 'string' ? key : '', 'base64');
      requireConfig(
        bytes.length === 32,
        `Key '${name}' must be 32 bytes in base64. Make one with \`openssl rand -base64 32\`.`,
      );
      this.keys.set(name, bytes);
      this.signingKeys.set(name, Buffer.from(hkdfSync('sha256', bytes, '', 'rdux signing', 32)));
      this.currentId ??= name;
    }
  }

  get canSeal(): boolean {
    return this.currentId !== undefined;
  }

  /** `place` names the record and field, so that sealed text opens nowhere else. */
  seal(value: unknown, place: string): string {
    if (this.currentId === undefined) {
      throw new RduxError('KEY_MISSING', `Encrypting ${place} needs the \`keys\` option.`);
    }
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.key(this.currentId, place), iv);
    cipher.setAAD(Buffer.from(place));
    const body = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()]);
    return `${this.currentId}:${Buffer.concat([iv, cipher.getAuthTag(), body]).toString('base64')}`;
  }

  open(sealed: string, place: string): unknown {
    const [id, encoded] = splitKeyId(sealed);
    const key = this.key(id, place);
    try {
      const bytes = Buffer.from(encoded, 'base64');
      const iv = bytes.subarray(0, IV_BYTES);
      const decipher = createDecipheriv(CIPHER, key, iv, { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(place));
      decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
      const body = decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES));
      return JSON.parse(Buffer.concat([body, decipher.final()]).toString());
    } catch (cause) {
      throw new RduxError(
        'DECRYPTION_FAILED',
        `Key '${id}' does not open ${place}. Either \`keys\` has another key under that id, ` +
          'or the stored data was changed.',
        { cause },
      );
    }
  }

  sign(text: string): string {
    const id = this.currentId ?? PROCESS_KEY.id;
    return `${id}:${this.signature(id, text) ?? ''}`;
  }

  /** False also when the signature's key is not here, and so nothing can be told. */
  contradicts(signed: string, text: string): boolean {
    const [id, signature] = splitKeyId(signed);
    return (this.signature(id, text) ?? signature) !== signature;
  }

  private signature(id: string, text: string): string | undefined {
    const key = this.signingKeys.get(id);
    return key && createHmac('sha256', key).update(text).digest('base64');
  }

  private key(id: string, place: string): Buffer {
    const key = this.keys.get(id);
    if (key) return key;
    throw new RduxError(
      'KEY_MISSING',
      `Key '${id}' encrypted ${place}, and is not in \`keys\`. Add it back, after the current key.`,
    );
  }
}

function splitKeyId(text: string): [id: string, rest: string] {
  const at = text.lastIndexOf(':');
  return [text.slice(0, at), text.slice(at + 1)];
}
