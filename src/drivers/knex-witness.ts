// Looks on as the app uses its own Knex instance, the transactions of that, and its pool.
import { insidesOf, type Client, type Container, type Insides, type Runner } from './knex-insides';
import { onLoans } from './knex-pools';
import type { Connection } from './wire';

/** Calls `send`, which may be called again if it fails. */
export type Around = <T>(
  connection: Connection,
  text: string,
  send: () => Promise<T>,
) => Promise<T>;

export interface Witness {
  /** For one that is in no Knex transaction. */
  statement: Around;
  /** Gives the callback for a transaction that is not nested. */
  transaction(container: Container): Container;
  /** Any statement of the app's, wherever it goes. */
  onSent(connectionId: unknown, text: string): void;
  onLoan(connection: Connection): void;
  onReturn(connection: Connection): void;
  /** The pool is asked past the instance, as by an earlier clone of it. */
  onDirectLoan(): void;
}

interface Marked {
  __knexUid?: string;
  __knexQueryUid?: string;
  __knex__disposed?: unknown;
}

const witnessed = new WeakSet<Client>();

export const isWitnessed = (client: Client): boolean => witnessed.has(client);

export const isDisposed = (connection: Connection): boolean =>
  Boolean((connection as Marked).__knex__disposed);

export function witness(client: Client, watcher: Witness): void {
  if (witnessed.has(client)) return;
  witnessed.add(client);
  const insides = insidesOf(client);
  const { runner, transaction, releaseConnection } = insides;
  const isApps = (one: Insides): boolean => !one.rduxPlaced && !one.transacting;

  insides.runner = function (builder) {
    const made = runner.call(this, builder);
    return isApps(this) ? surround(made, watcher.statement) : made;
  };
  insides.transaction = function (container, ...rest) {
    return transaction.call(
      this,
      isApps(this) ? watcher.transaction(container) : container,
      ...rest,
    );
  };
  insides.releaseConnection = function (connection) {
    watcher.onReturn(connection);
    return releaseConnection.call(this, connection);
  };
  insides.on('query', (query: Marked & { sql: string }) => {
    if (!query.__knexQueryUid?.startsWith('rdux')) watcher.onSent(query.__knexUid, query.sql);
  });
  onLoans(client, watcher);
}

/** Outside Knex's own time limit, so that the connection is kept until `around` has ended. */
export function surround(runner: Runner, around: Around): Runner {
  const { query } = runner;
  runner.query = function (this: Runner, statement) {
    // A copy, since Knex rewrites what it sends.
    const send = (): Promise<unknown> => query.call(this, { ...statement });
    return around(this.connection as Connection, statement.sql, send);
  };
  return runner;
}
