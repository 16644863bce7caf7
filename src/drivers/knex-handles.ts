import type { Knex } from 'knex';
import { insidesOf, type Client, type Container } from './knex-insides';

interface Context {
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
  // Objection keeps the models that it has bound on the instance, and those would miss the handle.
  const prototype: unknown = Object.create(knex, { $$objection: { writable: true } });

  function transaction(this: Context, given?: unknown, config?: unknown): PromiseLike<unknown> {
    const container =
      typeof given === 'function'
        ? (trx: Knex.Transaction) => around(trx, given as Container)
        : given;
    return base.transaction.call(this, container, config);
  }

  return (getClient) => {
    const context = Object.create(base, { client: { get: getClient } }) as Context;
    context.transaction = transaction;
    const handle = (table?: string, options?: object): unknown => {
      const builder = insidesOf(getClient()).queryBuilder();
      return table === undefined ? builder : builder.table(table, options);
    };
    Object.setPrototypeOf(handle, prototype as object);
    return Object.defineProperties(handle, {
      // Enumerable, or `builder.transacting(handle)` takes the handle for an empty object.
      context: { enumerable: true, value: context },
      isTransaction: { get: () => insidesOf(getClient()).transacting === true },
    }) as unknown as Knex;
  };
}
