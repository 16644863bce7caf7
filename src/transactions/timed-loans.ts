// The connections that the app takes from the pool under a deadline, outside rdux's own transactions.
import type { Driver } from '../drivers/driver';
import { watchLoans } from '../drivers/knex-pools';
import { inspect } from '../drivers/knex-transactions';
import type { Connection } from '../drivers/wire';
import { frameOf } from './context';
import type { Deadline } from './deadline';

const loans = new WeakMap<Connection, () => Promise<void> | undefined>();

/** At the deadline, the statement on `connection` is cancelled. */
export function beginLoan({ wire }: Driver, connection: Connection, deadline: Deadline): void {
  let onReturn: (() => void) | undefined;
  let cancelling: Promise<void> | undefined;
  const forget = deadline.onPassing((error) => {
    const returned = new Promise<void>((resolve) => (onReturn = resolve));
    // The cancel may have hit a rollback, so no one else gets this connection as it is.
    cancelling = wire.cancel(connection, returned).then(() => wire.abandon(connection, error));
  });
  loans.set(connection, () => (forget(), onReturn?.(), cancelling));
}

/** Where it gives a promise, the connection must stay out of the pool until then, or the next user is hit. */
function endLoan(connection: Connection): Promise<void> | undefined {
  const end = loans.get(connection);
  loans.delete(connection);
  return end?.();
}

/** Rolls back, at the deadline, the Knex transactions that were begun under it. */
export function watchTimedLoans({ root }: Driver): void {
  watchLoans(root, endLoan, () => {
    const deadline = frameOf(root)?.deadline;
    if (!deadline) return undefined;
    return (trx) => {
      const rollBack = (error: unknown): void => void trx.rollback(error).catch(() => undefined);
      if (deadline.error) return rollBack(deadline.error);
      const forget = deadline.onPassing(rollBack);
      inspect(trx).ending.then(forget, forget);
    };
  });
}

/** The connection that `acquire` gives, unless the running code's time is up by then. */
export async function acquireInTime(
  driver: Driver,
  acquire: () => Promise<Connection>,
  release: (connection: Connection) => void,
): Promise<Connection> {
  const deadline = frameOf(driver.root)?.deadline;
  if (!deadline) return acquire();
  const connection = deadline.error ? undefined : await acquire();
  if (connection && !deadline.error) return (beginLoan(driver, connection, deadline), connection);
  if (connection) release(connection);
  throw deadline.error as Error;
}
