import {
  derive,
  insidesOf,
  rootOf,
  textOf,
  type Client,
  type Container,
  type Insides,
} from './knex-insides';
import { keepContext } from './knex-streams';
import { surround, type Around } from './knex-witness';
import type { Connection } from './wire';

/** Calls `use` with the client on which work belongs, or with none where it belongs on the pool. */
export type Router = <T>(
  use: (client: Client | undefined) => T,
  work: 'statement' | 'stream' | 'transaction',
) => T | Promise<Awaited<T>>;

const unrouted = new WeakMap<Client, Pick<Insides, 'runner' | 'transaction'>>();

/** From now on, each builder of `client` is routed as it is run, wherever it was built. */
export function route(client: Client, router: Router): void {
  if (unrouted.has(client)) return;
  const insides = insidesOf(client);
  const { runner, transaction } = unrouted.get(rootOf(insides)) ?? insides;
  unrouted.set(client, { runner, transaction });

  insides.runner = function (builder) {
    const made = runner.call(this, builder);
    if (this.rduxPlaced || builder._connection) return made;
    const { ensureConnection } = made;
    made.ensureConnection = (run, streaming) =>
      router(
        (target) => {
          if (target) {
            made.client = insidesOf(target);
            made.query = made.client.runner(builder).query;
          }
          return ensureConnection.call(made, run, streaming);
        },
        streaming ? 'stream' : 'statement',
      );
    return made;
  };

  insides.transaction = function (...args) {
    if (this.rduxPlaced) return transaction.apply(this, args);
    return router(
      (target) => (target ? insidesOf(target).transaction(...args) : transaction.apply(this, args)),
      'transaction',
    );
  };
}

/** A routed client beside the app's own, which stays as it is. */
export function routedClient(root: Client, router: Router): Client {
  const base = insidesOf(root);
  const client = derive(root, {
    // These replace the pool, and that must happen where it is kept.
    destroy: (...args) => base.destroy(...args),
    initializePool: (...args) => base.initializePool(...args),
  });
  route(client, router);
  return client;
}

export interface Watcher {
  statement<T>(connection: Connection, text: string, send: () => Promise<T>): Promise<T>;
  onOwnConnection(text: string): void;
  /** Set where it needs the connection to itself before and after a statement. */
  around?: Around;
  /** Gives the callback to call. */
  transaction(container: Container): Container;
}

/** A client on the pool whose work is shown to `watcher`. */
export function watchedClient(root: Client, watcher: Watcher): Client {
  const base = insidesOf(root);
  return derive(root, {
    rduxPlaced: true,
    query: (connection, query) =>
      watcher.statement(connection, textOf(query), () => base.query(connection, query)),
    runner(this: Insides, builder) {
      const query: Insides['query'] = (on, statement) => {
        watcher.onOwnConnection(textOf(statement));
        return base.query(on, statement);
      };
      // The app has chosen the connection, and may have a transaction of its own open on it.
      const made = base.runner.call(builder._connection ? derive(this, { query }) : this, builder);
      return watcher.around ? surround(made, watcher.around) : made;
    },
    stream(connection, query, stream, options) {
      keepContext(stream);
      return base.stream(connection, query, stream, options);
    },
    transaction(container, ...rest) {
      return base.transaction.call(this, watcher.transaction(container), ...rest);
    },
  });
}

/** A client like `base` that asks for its connections and transactions inside `around`. */
export function surroundedClient(base: Client, around: <T>(task: () => T) => T): Client {
  const inner = insidesOf(base);
  return derive(base, {
    acquireConnection: () => around(() => inner.acquireConnection()),
    transaction(...args) {
      return around(() => inner.transaction.apply(this, args));
    },
  });
}
