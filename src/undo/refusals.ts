import { isRefusal } from '../actions/system';
import type { StoredAction } from '../actions/table';
import { RduxError } from '../errors';

/** Tells rdux's own refusals, which leave no record, from the same errors out of the app's code. */
export class Refusals {
  private last: unknown;

  readonly includes = (error: unknown): boolean => error === this.last;

  of<T>(check: Promise<T>): Promise<T> {
    return check.catch((error: unknown) => {
      if (isRefusal(error)) this.last = error;
      throw error;
    });
  }
}

export function refuseIfSpent(original: StoredAction): void {
  if (original.erasedAt) throw notRevertible(original, 'it has been erased');
  if (original.revertedAt) {
    throw new RduxError('ALREADY_REVERTED', `Action ${original.id} has been reverted already.`);
  }
}

export function refuseNewer(original: StoredAction, newer: string | undefined): void {
  if (newer === undefined) return;
  const advice =
    original.streamKey === null
      ? 'Revert the newer ones first, or set `meta.stream` so that only related actions count.'
      : 'Revert the newer ones in its stream first.';
  throw new RduxError('NEWER_ACTIONS', `After action ${original.id} came ${newer}. ${advice}`);
}

export function notRevertible({ id }: StoredAction, reason: string): RduxError {
  return new RduxError('NOT_REVERTIBLE', `Action ${id} can't be reverted: ${reason}.`);
}

export function notRetryable({ id }: StoredAction, reason: string): RduxError {
  return new RduxError('NOT_RETRYABLE', `Action ${id} can't be retried: ${reason}.`);
}
