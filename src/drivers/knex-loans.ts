// What the app does with a connection that it has from the pool.
import type { Knex } from 'knex';
import { insidesOf, type Client, type Container } from './knex-insides';
import { abortStream } from './knex-streams';
import type { Connection } from './wire';

export interface LoanWatcher {
  /** Asked before a connection goes back, and may hold that up. */
  release(connection: Connection): Promise<void> | undefined;
  /** Asked as a transaction is begun. What it gives is shown that transaction. */
  transaction(): ((trx: Knex.Transaction) => void) | undefined;
  stream(connection: Connection, abort: (error: Error) => void): void;
}

const watched = new WeakSet<Client>();

export function watchLoans(client: Client, watcher: LoanWatcher): void {
  if (watched.has(client)) return;
  watched.add(client);
  const insides = insidesOf(client);
  const { releaseConnection, transaction, stream } = insides;
  insides.releaseConnection = function (connection) {
    const giveBack = (): Promise<void> => releaseConnection.call(this, connection);
    return watcher.release(connection)?.then(() => this.pool && giveBack()) ?? giveBack();
  };
  insides.transaction = function (container, ...rest) {
    const show = watcher.transaction();
    const shown: Container = (trx) => (show?.(trx), container(trx));
    return transaction.call(this, show ? shown : container, ...rest);
  };
  insides.stream = function (connection, query, rows, options) {
    watcher.stream(connection, (error) => abortStream(rows, error));
    return stream.call(this, connection, query, rows, options);
  };
}
