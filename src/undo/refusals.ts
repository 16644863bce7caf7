import type { StoredAction } from '../actions/table';
import { RduxError } from '../errors';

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
