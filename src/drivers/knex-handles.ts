import type { Knex } from 'knex';
import { insidesOf, type Client, type Container } from './knex-insides';

interface Context {
  getClient: () => Client;
  transaction(container?: unknown, config?: unknown): PromiseLike<unknown>;
}

/**
 * Makes Knex instances like the app's, each on whichever client its `getClient` gives at each use.
 * The callbacks of their `transaction` go through `around`.
 */
export function handleMaker(
  knex: Knex,
  around: (trx: Knex.Transaction, container: Container) => unknown,
): (getClient: () => Client) => Knex {
  const { context: base } = knex as unknown as { context: Context };
  // Each action makes a handle, so all that they share is made once.
  const sharedByHandles = Object.create(knex, {
    // Objection keeps the models that it has bound on the instance, and those would miss the handle.
    $$objection: { writable: true },
    isTransaction: {
      get(this: { context: Context }) {
        return insidesOf(this.context.getClient()).transacting === true;
      },
    },
  }) as object;

  const sharedByContexts = Object.create(base, {
    client: {
      get(this: Context) {
        return this.getClient();
      },
    },
  }) as Context;
  sharedByContexts.transaction = function (given, config) {
    const wrapped = (trx: Knex.Transaction): unknown => around(trx, given as Container);
    return base.transaction.call(this, typeof given === 'function' ? wrapped : given, config);
  };

  return (getClient) => {
    const handle = (table?: string, options?: object): unknown => {
      const builder = insidesOf(getClient()).queryBuilder();
      return table === undefined ? builder : builder.table(table, options);
    };
    // Its own property, or `builder.transacting(handle)` takes the handle for an empty object.
    handle.context = Object.create(sharedByContexts) as Context;
    handle.context.getClient = getClient;
    return Object.setPrototypeOf(handle, sharedByHandles) as Knex;
  };
}
