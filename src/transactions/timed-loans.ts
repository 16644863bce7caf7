// The connections that the app takes from the pool under a deadline, outside rdux's own transactions.
import type { Knex } from 'knex';
import type { Driver } from '../drivers/driver';
import { watchLoans } from '../drivers/knex-loans';
import { inspect } from '../drivers/knex-transactions';
import type { Connection } from '../drivers/wire';
import { frameOf } from './context';
import type { Deadline } from './deadline';

interface Loan {
  abortStream?: (error: Error) => void;
  /** Where it gives a promise, the connection must stay out of the pool until then, or the next user is hit. */
  end(): Promise<void> | undefined;
}

const loans = new WeakMap<Connection, Loan>();
const ignore = (): void => undefined;

/** At the deadline, what runs on `connection` is cancelled. */
export function beginLoan({ wire }: Driver, connection: Connection, deadline: Deadline): void {
  let onReturn: (() => void) | undefined;
  let cancelling: Promise<void> | undefined;
  const forget = deadline.onPassing((error) => {
    const returned = new Promise<void>((resolve) => (onReturn = resolve));
    loan.abortStream?.(error);
    cancelling = wire.cancel(connection, returned).then(() => {
      // The cancel may have hit a rollback, so no one else gets this connection as it is.
      wire.abandon(connection, error);
      loans.delete(connection);
    });
  });
  const loan: Loan = {
    end() {
      forget();
      onReturn?.();
      // Knex releases a stream's connection twice, and neither may get past the cancel.
      if (!cancelling) loans.delete(connection);
      return cancelling;
    },
  };
  loans.set(connection, loan);
}

export function watchTimedLoans({ root }: Driver): void {
  watchLoans(root, {
    release: (connection) => loans.get(connection)?.end(),
    stream(connection, abort) {
      const loan = loans.get(connection);
      if (loan) loan.abortStream = abort;
    },
    transaction() {
      const deadline = frameOf(root)?.deadline;
      return deadline ? (trx) => rollBackAt(deadline, trx) : undefined;
    },
  });
}

function rollBackAt(deadline: Deadline, trx: Knex.Transaction): void {
  const rollBack = (error: unknown): void => void trx.rollback(error).catch(ignore);
  const commit = trx.commit.bind(trx) as (value: unknown) => Promise<unknown>;
  trx.commit = ((value: unknown) => {
    const committing = deadline.error ? Promise.reject(deadline.error) : commit(value);
    committing.catch(ignore);
    return committing;
  }) as typeof trx.commit;
  if (deadline.error) return rollBack(deadline.error);
  const forget = deadline.onPassing(rollBack);
  inspect(trx).ending.then(forget, forget);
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
