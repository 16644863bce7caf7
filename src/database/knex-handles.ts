// The one file that leans on Knex's insides: an instance is a function over `context.client`,
// and the client is what finds a connection and runs a query on it.
import type { Knex } from 'knex';
import { RduxError } from '../errors';
import type { Log } from '../logger';
import { currentFrame } from './ambient';
import type { Connection } from './dialect';
import type { Driver } from './driver';
import type { Scope } from './scope';

interface ClientInsides {
  transacting?: boolean;
  acquireConnection(): Promise<Connection>;
  releaseConnection(connection: Connection): Promise<void>;
  query(connection: Connection, query: { sql: string }): Promise<unknown>;
  stream(...args: unknown[]): Promise<unknown>;
  transaction(container: unknown, config: unknown, outer: unknown): unknown;
}

const insidesOf = (client: Knex.Client): ClientInsides => client;

/** A Knex instance like `knex`, but on whichever client `getClient` gives at each use. */
export function knexOn(knex: Knex, getClient: () => Knex.Client): Knex {
  const { context } = knex as unknown as { context: object };
  const handle = (table?: string, options?: object): unknown => {
    const builder = getClient().queryBuilder();
    return table === undefined ? builder : builder.table(table, options as { only?: boolean });
  };
  Object.setPrototypeOf(handle, knex);
  return Object.defineProperties(handle, {
    // Enumerable, or `builder.transacting(handle)` takes the handle for an empty object.
    context: {
      enumerable: true,
      value: Object.create(context, { client: { get: getClient } }) as object,
    },
    isTransaction: { get: () => insidesOf(getClient()).transacting === true },
  }) as unknown as Knex;
}

const SCOPE = Symbol('scope');

export function scopeOf(knex: Knex): Scope | undefined {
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
  client.acquireConnection = () => Promise.resolve(session.connection);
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
