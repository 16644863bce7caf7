import type { Knex } from 'knex';
import type { Driver } from '../drivers/driver';
import { acquireConnection, scopeOf, takeTurns, type Container } from '../drivers/knex-handles';
import { requireArgument } from '../validation';
import { currentFrame, inFrame } from './context';
import { Scope } from './scope';

const joined = new WeakMap<Knex, Scope>();

/** Runs `task` in a transaction that the app opened, and will end. */
export async function joinTransaction<T>(
  driver: Driver,
  trx: Knex,
  task: () => Promise<T>,
): Promise<T> {
  requireArgument(
    (trx as Partial<Knex> | null)?.isTransaction,
    '`trx` must be a Knex transaction, as from `knex.transaction()`.',
  );
  const { client } = driver;
  const connection = await acquireConnection(trx.client as Knex.Client);
  const frame = currentFrame(client);
  if (frame?.scope?.session.connection === connection) return task();
  const scope =
    scopeOf(trx) ?? joined.get(trx) ?? scopeFor(driver, trx as Knex.Transaction, connection);
  scope.assertUsable();
  return inFrame({ client, scope, work: frame?.work }, task);
}

/** `db.transaction(callback)` on one of rdux's handles. What rdux does in the callback joins it. */
export function appTransaction(
  driver: Driver,
  on: Knex.Client,
  container: Container,
  begin: (client: Knex.Client, container: Container) => PromiseLike<unknown>,
): PromiseLike<unknown> {
  // A callback that returns no promise ends the transaction itself.
  const run = async (trx: Knex.Transaction): Promise<unknown> => {
    const returned = container(trx);
    return (returned as { then?: unknown } | undefined)?.then
      ? returned
      : await trx.executionPromise;
  };
  const outer = scopeOf({ client: on })?.innermost();
  if (!outer) return begin(on, (trx) => joinTransaction(driver, trx, () => run(trx)));

  const { client } = driver;
  const work = currentFrame(client)?.work;
  // Inside a savepoint of rdux's own, which keeps siblings out for as long as it is open.
  return outer.savepoint(async (scope) =>
    inFrame({ client, scope, work }, () =>
      begin(scope.client, (trx) => {
        takeTurns(trx, scope);
        return run(trx);
      }),
    ),
  );
}

function scopeFor(driver: Driver, foreign: Knex.Transaction, connection: object): Scope {
  const scope = new Scope({ driver, connection, foreign });
  joined.set(foreign, scope);
  // In a migration the driver's own client is this one, and would wait for itself.
  if (foreign.client !== driver.client) takeTurns(foreign, scope);
  let outermost = foreign;
  while (outermost.parentTransaction) outermost = outermost.parentTransaction;
  // Knex resolves this promise after a plain `rollback()` too, so the hooks must look for themselves.
  const runHooks = async (): Promise<void> => {
    for (const hook of scope.afterCommit) await hook(false);
  };
  void outermost.executionPromise.then(runHooks, runHooks);
  return scope;
}
