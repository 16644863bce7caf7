// Which errors came from this database. Another service's, or another database's, can look the same.
import { causesOf, conflictIn } from './failures';
import type { Wire } from './wire';

const own = new WeakSet<object>();

export function noteOwnError(error: unknown): void {
  if (Object(error) === error) own.add(error as object);
}

export function rethrowAsOwn(error: unknown): never {
  noteOwnError(error);
  throw error;
}

/** A deadlock, or a serialization failure. */
export function isOwnConflict(error: unknown): boolean {
  return ownCauses(error).some(conflictIn);
}

export function isConnectionLoss(wire: Wire, error: unknown): boolean {
  return ownCauses(error).some((cause) => wire.classify(cause) === 'unavailable');
}

function ownCauses(error: unknown): unknown[] {
  return causesOf(error).filter((cause) => own.has(cause as object));
}
