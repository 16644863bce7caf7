import type { ActionRecord } from './record';
import { isObject, refuseUnknown } from './validation';

// One object may serve for both, as in `(done ? ok : fail)(val, options)`.
const OPTIONS = ['result', 'downPayload', 'save', 'afterSave'];

interface CommonOptions {
  /** Stored as the record's `result`, filtered. */
  result?: unknown;
  /** Runs once the record has committed. An error here is logged and changes nothing. */
  afterSave?: (action: ActionRecord) => unknown;
}

export interface Ok<Val = unknown, Down = unknown> extends CommonOptions {
  ok: true;
  val: Val;
  /** What `down` needs to undo this action. Without it the action can't be reverted. */
  downPayload?: Down;
}

export interface Fail<Val = unknown> extends CommonOptions {
  ok: false;
  val: Val;
  /** Keep the record, as `failed`. By default a `fail` leaves none. */
  save?: boolean;
}

export type Result = Ok | Fail;

/**
 * Success: the performer's writes commit with the record, and the caller gets `val`.
 *
 * @example
 * return ok({ task }, { downPayload: { id: task.id } });
 */
export function ok<Val = undefined, Down = never>(
  val?: Val,
  options?: Omit<Ok<unknown, Down>, 'ok' | 'val'>,
): Ok<NoInfer<Val>, NoInfer<Down>> {
  if (areOptions(options)) refuseUnknown(options, OPTIONS, 'ok');
  return { ...options, ok: true, val: val as Val };
}

/**
 * An expected failure: the performer's writes roll back, and the caller gets `val`.
 *
 * @example
 * return fail({ reason: 'declined' }, { save: true });
 */
export function fail<Val = undefined>(
  val?: Val,
  options?: Omit<Fail, 'ok' | 'val'>,
): Fail<NoInfer<Val>> {
  if (areOptions(options)) refuseUnknown(options, OPTIONS, 'fail');
  return { ...options, ok: false, val: val as Val };
}

/** A wrapper passes on another result, and a callback such as `call: ok` is handed a `ctx` or an index. */
function areOptions(given: unknown): given is object {
  return (
    isObject(given) &&
    !isResult(given) &&
    !('meta' in given && ('db' in given || 'perform' in given))
  );
}

/** Carries a `fail` out of the transaction, which rolls it back. */
export class Declined extends Error {
  constructor(readonly result: Fail) {
    super('The performer returned `fail`.');
  }
}

/** Judged by shape, so that a performer can return a child's outcome as its own. */
export function isResult(value: unknown): value is Result {
  return (
    typeof value === 'object' &&
    value !== null &&
    'val' in value &&
    typeof (value as { ok?: unknown }).ok === 'boolean'
  );
}
