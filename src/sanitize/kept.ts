import { RduxError } from '../errors';
import { JsonCopier } from './json-copy';
import type { Keyring } from './keyring';
import { sanitize, type SanitizeOptions } from './sanitize';

/** A stored value that a performer may need again. */
export interface Kept {
  value: unknown;
  /** `value` is not the whole of what was given. */
  sanitized: boolean;
  /** The whole value, encrypted. */
  sealed: string | null;
}

export interface KeepOptions extends SanitizeOptions {
  /** Set where an encrypted copy of filtered values is wanted. */
  sealWith?: Keyring;
}

export function keep(input: unknown, place: string, options: KeepOptions): Kept {
  const { filter, secrets, limits, sealWith } = options;
  const { value, filtered, lossy } = sanitize(input, { filter, secrets, limits, replayed: true });
  const sealed =
    filtered && !lossy && sealWith?.canSeal
      ? sealWith.seal(new JsonCopier().copyAll(input), place)
      : null;
  return { value, sanitized: filtered || lossy, sealed };
}

/** The value as it was given, or a refusal: a marker never passes for the real thing. */
export function restore(kept: Kept, place: string, keyring: Keyring): unknown {
  if (!kept.sanitized) return structuredClone(kept.value);
  if (kept.sealed !== null) return keyring.open(kept.sealed, place);
  throw new RduxError(
    'PAYLOAD_FILTERED',
    `A part of ${place} was filtered, or could not be stored as JSON, so it can't be used again. ` +
      'Filtered values are kept only if the definition has `keepSecrets: true` and the runtime has `keys`.',
  );
}
