// This leans on Knex's insides: an instance is a function over `context.client`,
// and the client is what finds a connection and runs a query on it.
import type { Knex } from 'knex';
import { RduxError } from '../errors';
import type { Log } from '../logger';
import { currentFrame } from '../transactions/context';
import type { Scope } from '../transactions/scope';
import type { Driver } from './driver';
import type { Connection } from './wire';

interface ClientInsides {
  transacting?: boolean;
  acquireConnection(): Promise<Connection>;
  releaseConnection(connection: Connection): Promise<void>;
  query(connection: Connection, query: { sql: string }): Promise<unknown>;
  stream(...args: unknown[]): Promise<unknown>;
  transaction(container: unknown, config: unknown, outer: unknown): unknown;
}

const insidesOf = (client: Knex.Client): ClientInsides => client;

export type Container = (trx: Knex.Transaction) => unknown;

interface Context {
  transaction(container?: unknown, config?: unknown): PromiseLike<unknown>;
}

/** Runs the callback form of `transaction`. `begin` is Knex's own. */
type TransactionWrapper = (
  driver: Driver,
  on: Knex.Client,
  container: Container,
  begin: (client: Knex.Client, container: Container) => PromiseLike<unknown>,
) => PromiseLike<unknown>;

/** A Knex instance like the driver's, but on whichever client `getClient` gives at each use. */
export function knexOn(
  driver: Driver,
  getClient: () => Knex.Client,
  wrap: TransactionWrapper,
): Knex {
  const { context: base } = driver.knex as unknown as { context: Context };
  const context = Object.create(base, { client: { get: getClient } }) as Context;
  context.transaction = (container, config) => {
    const begin = (client: Knex.Client, task: unknown): PromiseLike<unknown> =>
      (Object.create(base, { client: { value: client } }) as Context).transaction(task, config);
    return typeof container === 'function'
      ? wrap(driver, getClient(), container as Container, begin)
      : begin(getClient(), container);
  };
  const handle = (table?: string, options?: object): unknown => {
    const builder = getClient().queryBuilder();
    return table === undefined ? builder : builder.table(table, options);
  };
  Object.setPrototypeOf(handle, driver.knex);
  return Object.defineProperties(handle, {
    // Enumerable, or `builder.transacting(handle)` takes the handle for an empty object.
    context: { enumerable: true, value: context },
    isTransaction: { get: () => insidesOf(getClient()).transacting === true },
  }) as unknown as Knex;
}

/** Makes the queries of one of Knex's own transactions wait while rdux has a savepoint open in it. */
export function takeTurns(trx: Knex, scope: Scope): void {
  const client = insidesOf(trx.client as Knex.Client);
  const query = client.query.bind(client);
  // Knex sends `commit` and `rollback` as plain text, and counts the transaction as over at once.
  client.query = (connection, statement) =>
    typeof statement === 'string' || !scope.open
      ? query(connection, statement)
      : scope.innermost().turn(() => query(connection, statement));
}

const SCOPE = Symbol('scope');

export function scopeOf(knex: { client: unknown }): Scope | undefined {
  return (knex.client as { [SCOPE]?: Scope })[SCOPE];
}

export function scopeClient(scope: Scope): Knex.Client {
  const { session } = scope;
  const base = insidesOf(session.driver.client);
  // Stands in for Knex's own outer transaction: savepoints take turns, and end with the scope.
  const outer = { isCompleted: () => !scope.open, _lastChild: Promise.resolve() };
  const client = Object.create(base) as ClientInsides & { [SCOPE]: Scope };
  client[SCOPE] = scope;
  client.transacting = true;
  // Knex asks for this before each query, stream and savepoint.
  client.acquireConnection = () =>
    scope
      .innermost()
      .flush()
      .then(() => session.connection);
  client.releaseConnection = () => Promise.resolve();
  client.query = (connection, query) => scope.innermost().turn(() => base.query(connection, query));
  client.stream = async (...args) => {
    scope.assertUsable();
    return base.stream(...args);
  };
  client.transaction = (container, config) => {
    session.appSavepoints = true;
    const inner = scope.innermost();
    return inner === scope
      ? base.transaction.call(client, container, config, outer)
      : insidesOf(inner.client).transaction(container, config, null);
  };
  return client as unknown as Knex.Client;
}

/** A client on the pool that reports each statement that may have changed something. */
export function watchedClient(pool: Knex.Client, onWrite: () => void): Knex.Client {
  const base = insidesOf(pool);
  const client = Object.create(base) as ClientInsides;
  client.query = (connection, query) => {
    if (!/^\s*select\b/i.test(query.sql)) onWrite();
    return base.query(connection, query);
  };
  client.transaction = (container, config, outer) => {
    onWrite();
    return base.transaction(container, config, outer);
  };
  return client as unknown as Knex.Client;
}

const unguarded = new WeakMap<Knex.Client, () => Promise<Connection>>();

export function acquireConnection(client: Knex.Client): Promise<Connection> {
  return unguarded.get(client)?.() ?? insidesOf(client).acquireConnection();
}

const guardLogs = new WeakMap<Knex.Client, Log>();

/** Catches a performer that uses the app's own Knex instance while its transaction is open. */
export function guardPool({ client, dialect }: Driver, log: Log): void {
  guardLogs.set(client, log);
  if (unguarded.has(client)) return;
  const insides = insidesOf(client);
  const acquire = insides.acquireConnection.bind(client);
  unguarded.set(client, acquire);
  insides.acquireConnection = () => {
    if (!currentFrame(client)?.scope) return acquire();
    const message =
      "The app's own Knex instance was used inside an action, where it is outside the " +
      'transaction. Use `ctx.db`, or `runtime.db` in your data modules.';
    // SQLite has one connection, and the action holds it.
    if (dialect.singleWriter) return Promise.reject(new RduxError('OUTSIDE_TRANSACTION', message));
    guardLogs.get(client)?.warnOnce(message);
    return acquire();
  };
}
