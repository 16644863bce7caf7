import type { StandardSchemaV1 } from '@standard-schema/spec';
import { RduxError, type FieldErrors } from './errors';

export type Schema<In = unknown, Out = In> = StandardSchemaV1<In, Out>;
type Validated = { value: unknown; errors?: undefined } | { errors: FieldErrors };

export function isSchema(value: unknown): value is Schema {
  return typeof (value as Partial<Schema> | null)?.['~standard']?.validate === 'function';
}

export async function validate(schema: Schema | undefined, value: unknown): Promise<Validated> {
  if (!schema) return { value };
  const outcome = await schema['~standard'].validate(value);
  if (!outcome.issues) return { value: outcome.value };

  // A Map, since a client can name a field `__proto__` or `constructor`.
  const errors = new Map<string, string[]>();
  for (const { path = [], message } of outcome.issues) {
    const keys = Array.from(path, (part) => String(typeof part === 'object' ? part.key : part));
    const field = keys.join('.') || 'base';
    if (!errors.get(field)?.push(message)) errors.set(field, [message]);
  }
  return { errors: Object.fromEntries(errors) };
}

export function listErrors(errors: FieldErrors): string {
  return Object.entries(errors)
    .map(([field, messages]) => `${field}: ${messages.join(', ')}`)
    .join('; ');
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** An object literal, also one of another realm, such as Jest's sandbox. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isPositiveInteger(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

export function requireArgument(holds: unknown, message: string): asserts holds {
  if (!holds) throw new RduxError('INVALID_ARGUMENT', message);
}

export function requireConfig(holds: unknown, message: string): asserts holds {
  if (!holds) throw new RduxError('INVALID_CONFIG', message);
}

/** A misspelt option would quietly switch off whatever it was meant to switch on. */
export function refuseUnknown(
  options: object,
  known: readonly string[],
  method: string,
  code: 'INVALID_ARGUMENT' | 'INVALID_CONFIG' = 'INVALID_ARGUMENT',
): void {
  for (const key in options) {
    if (known.includes(key) || (options as Record<string, unknown>)[key] === undefined) continue;
    throw new RduxError(
      code,
      `\`${method}\` has no option \`${key}\`. It takes ${known.join(', ') || 'none'}.`,
    );
  }
}

/** For a method that takes no options, and what it was given after its last argument. */
export function refuseOptions(extra: unknown, method: string): void {
  if (optionIn(extra) !== undefined) refuseUnknown(extra as object, [], method);
}

/** Only an object literal counts, since a callback is also handed indexes, signals and events. */
export function optionIn(value: unknown): string | undefined {
  if (!isPlainObject(value)) return undefined;
  return Object.keys(value).find((key) => value[key] !== undefined);
}
