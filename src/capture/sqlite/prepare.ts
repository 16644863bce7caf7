// What happens ahead of an action's first write.
import type { Connection } from '../../drivers/wire';
import { codeOf } from '../../errors';
import type { Scope } from '../../transactions/scope';
import { checkedVirtualTables, hasState } from './state';
import { renew } from './upkeep';

interface Prepared {
  transaction: WeakRef<Scope>;
  virtualTables: string[];
}

const latest = new WeakMap<Connection, Prepared>();

export async function prepare(scope: Scope): Promise<void> {
  const { connection, driver } = scope.session;
  const mayHaveState = latest.has(connection) || (await hasState(scope));
  const checked = mayHaveState ? await checkedVirtualTables(scope).catch(ifDropped) : undefined;
  const virtualTables = checked ?? (await renew(scope, driver.log));
  latest.set(connection, { transaction: new WeakRef(scope.root), virtualTables });
}

/** Set while the connection is in an action's transaction. */
export function preparedOn(connection: Connection): Prepared | undefined {
  const prepared = latest.get(connection);
  return prepared?.transaction.deref()?.hasEnded === false ? prepared : undefined;
}

/** A rollback or `uncaptureTables` may have taken our tables away. */
function ifDropped(error: unknown): undefined {
  if (codeOf(error) !== 'TABLES_MISSING') throw error;
  return undefined;
}
