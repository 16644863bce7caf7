import { RduxError, type FieldErrors } from '../errors';
import type { Secrets } from '../sanitize/secrets';
import { isObject, listErrors, requireArgument } from '../validation';
import type { Records } from './types';

/** The payload with the id of each record in it. The caller's object stays as it is. */
export function withRecords(payload: unknown, records: Records | undefined): unknown {
  const entries = Object.entries(records ?? {});
  if (entries.length === 0) return payload;
  // A client that sends an array or a string gets the schema's answer, and can't have set an id.
  if (payload !== undefined && payload !== null && !isObject(payload)) return payload;
  const ids = entries.map(([name, record]): [string, unknown] => {
    requireArgument(!record || record.id !== undefined, `\`records.${name}\` has no \`id\`.`);
    // A missing record must not leave the client's own id in place.
    return [`${name}_id`, record?.id ?? null];
  });
  return { ...payload, ...Object.fromEntries(ids) };
}

export function invalidInput(
  name: string,
  errors: FieldErrors,
  secrets: Secrets,
  form = '',
): RduxError {
  const message = `The payload of '${name}' is not valid${form}: ${listErrors(errors)}`;
  return new RduxError('INVALID_INPUT', secrets.scrub(message), { errors });
}
