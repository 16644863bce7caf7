import { types } from 'node:util';

const STATUS_BY_CODE = {
  INVALID_CONFIG: 500,
  INVALID_DEFINITION: 500,
  INVALID_ARGUMENT: 500,
  DUPLICATE_NAME: 500,
  NOT_REGISTERED: 500,
  UNSUPPORTED_CLIENT: 500,
  DRIVER_MISSING: 500,
  TABLES_MISSING: 500,
  GRANT_MISSING: 500,
  DATABASE_UNAVAILABLE: 503,
  COMMIT_UNKNOWN: 503,
  LEASE_LOST: 503,
  TIMED_OUT: 504,
  OUTSIDE_TRANSACTION: 500,
  TRANSACTION_ABORTED: 500,
  TRANSACTION_ENDED: 500,
  ISOLATION_TOO_WEAK: 500,
  INVALID_RESULT: 500,
  INVALID_INPUT: 422,
  INVALID_FILTER: 400,
  PAYLOAD_TOO_LARGE: 413,
  PAYLOAD_TOO_DEEP: 422,
  NESTING_TOO_DEEP: 500,
  PAYLOAD_FILTERED: 409,
  KEY_MISSING: 500,
  DECRYPTION_FAILED: 500,
  NOT_FOUND: 404,
  NOT_REVERTIBLE: 409,
  ALREADY_REVERTED: 409,
  NEWER_ACTIONS: 409,
  REVERT_CONFLICT: 409,
  NOT_RETRYABLE: 409,
  ALREADY_PERFORMED: 409,
  NOT_CANCELLABLE: 409,
  NOT_FAILING: 409,
  ERASED: 410,
  HISTORY_MISSING: 410,
  INVALID_IDEMPOTENCY_KEY: 400,
  IDEMPOTENCY_MISMATCH: 422,
  IDEMPOTENCY_IN_FLIGHT: 409,
  IDEMPOTENCY_UNSETTLED: 409,
  NOT_RESUMABLE: 409,
  NOT_WAITING: 409,
  STEPS_CHANGED: 409,
  STEP_INTERRUPTED: 409,
  COMPENSATION_FAILED: 409,
  TOO_MANY_CRASHES: 409,
  INVALID_EVENT: 422,
  NEWER_EVENT: 503,
  INVALID_TRANSITION: 409,
  VERSION_CONFLICT: 409,
  INVALID_ENTITY_TABLE: 500,
} as const;

export type RduxErrorCode = keyof typeof STATUS_BY_CODE;

/** Messages by the path of the field they are about; `base` is the value as a whole. */
export type FieldErrors = Record<string, string[]>;

/** A row that stands in the way of a revert or a redo. */
export interface Conflict {
  table: string;
  key: Record<string, unknown>;
  /** Where it is this column that has changed. */
  column?: string;
  /** The action that caused it, if one is known to have. */
  actionId?: string;
}

interface Details {
  cause?: unknown;
  errors?: FieldErrors;
  conflicts?: Conflict[];
}

/**
 * Every error of rdux's own. `code` is stable, and Express's error handler answers with `status`.
 *
 * @example
 * if (error instanceof RduxError && error.code === 'NEWER_ACTIONS') res.sendStatus(error.status);
 */
export class RduxError extends Error {
  override readonly name = 'RduxError';
  readonly code: RduxErrorCode;
  readonly status: number;
  /** The same, for error handlers that look for this name. */
  readonly statusCode: number;
  /** Set on `INVALID_EVENT` and `INVALID_INPUT`. */
  declare readonly errors?: FieldErrors;
  /** Set on `REVERT_CONFLICT`. */
  declare readonly conflicts?: Conflict[];

  constructor(code: RduxErrorCode, message: string, { cause, errors, conflicts }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = this.statusCode = STATUS_BY_CODE[code];
    if (errors) this.errors = errors;
    if (conflicts) this.conflicts = conflicts;
  }
}

export function hasCode(error: unknown, ...codes: RduxErrorCode[]): error is RduxError {
  return error instanceof RduxError && codes.includes(error.code);
}

/** Also one from another realm: under Jest, Node's own errors are no instances of `Error`. */
export function isError(value: unknown): value is Error {
  if (value instanceof Error || types.isNativeError(value)) return true;
  return Object.prototype.toString.call(value) === '[object DOMException]';
}

/** The `code` that Node and the drivers put on their errors, or ''. */
export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' || typeof code === 'number' ? String(code) : '';
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  if (typeof message === 'string') return message || codeOf(error);
  // An object's fields may hold secrets, so only primitives are quoted.
  return Object(error) === error ? 'A value that is not an Error was thrown.' : String(error);
}

/** The work was cut off from the database, so only the database can say how far it got. */
export const UNDECIDED: RduxErrorCode[] = ['LEASE_LOST', 'COMMIT_UNKNOWN', 'DATABASE_UNAVAILABLE'];
