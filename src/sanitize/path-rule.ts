import fastRedact from 'fast-redact';
import { RduxError, messageOf } from '../errors';

/** Replaces, in place, what a path selects with what `censor` makes of it. */
export type PathRule = (target: unknown, censor: (value: unknown) => unknown) => void;

const FIRST_WILDCARD = /^(.*?(?:\[\*\]|(?:^|\.)\*(?=$|[.[])))\.?(.*)$/;

/**
 * fast-redact misses values, and hits their siblings, when a wildcard is not the end of its path.
 * So a path is cut after each wildcard, and every piece gets a redactor of its own.
 */
export function compilePath(path: string, whole: string = path): PathRule {
  const [, head = path, tail = ''] = FIRST_WILDCARD.exec(path) ?? [];
  const rest = tail ? compilePath(tail, whole) : undefined;
  let replace: (value: unknown) => unknown;
  let redact: (target: unknown) => unknown;
  try {
    const censor = (value: unknown): unknown => replace(value);
    redact = fastRedact({ paths: [head], serialize: false, strict: false, censor });
  } catch (cause) {
    throw new RduxError(
      'INVALID_CONFIG',
      `The filter path '${whole}' is not valid. Write it like 'card.number', 'cards[*].number' ` +
        `or 'headers["x-id"]'. (${messageOf(cause)})`,
      { cause },
    );
  }
  return (target, censor) => {
    replace = !rest
      ? censor
      : (value) => {
          rest(value, censor);
          return value;
        };
    if (typeof target === 'object' && target !== null) redact(target);
  };
}
