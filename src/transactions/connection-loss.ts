// Tells a query that lost its database from a network error of the app's own, which looks the same.
import type { Driver } from '../drivers/driver';
import { causesOf } from '../drivers/failures';
import { codeOf } from '../errors';

const seen = new WeakSet<object>();
const ANY_SOCKETS_CODE = /^E[A-Z_]+$/;

/** For an error that is known to come from the database's connection. */
export function noteIfConnectionLoss({ wire }: Driver, error: unknown): void {
  if (wire.classify(error) === 'unavailable') seen.add(error as object);
}

export function isConnectionLoss({ wire }: Driver, error: unknown): boolean {
  return causesOf(error).some(
    (cause) =>
      seen.has(cause as object) ||
      (wire.classify(cause) === 'unavailable' && !ANY_SOCKETS_CODE.test(codeOf(cause))),
  );
}
