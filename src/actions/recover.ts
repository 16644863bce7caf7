import { RduxError } from '../errors';
import { hasStatus } from '../sql/conditions';
import { raw, sql, type Sql } from '../sql/sql';
import { WAS_UPDATED, type Changes, type Table } from '../sql/table';
import type { Scope } from '../transactions/scope';
import type { Core } from './core';
import { actionsTable } from './table';

const RUNNING = hasStatus(['running'], 'ok');

/** Marks `running` actions whose process has died as `interrupted`, and counts them. */
export async function interruptDead(core: Core, among: Sql = raw('1 = 1')): Promise<number> {
  const dead = await core.leases.findDead(actionsTable.name, 'id', sql`${RUNNING} and ${among}`);
  return dead ? interrupt(core, dead) : 0;
}

export function interrupt({ database }: Core, among: Sql): Promise<number> {
  const running = sql`select id from rdux_actions where ${RUNNING} and ${among}`;
  return database.run(
    actionsTable.update(
      {
        status: 'interrupted',
        finishedAt: new Date(),
        // A transaction that died left nothing, so its key is free again, unless a job will go on with it.
        holdsKey: raw(`holds_key and (untransacted or fingerprint ->> 'enqueued' is not null)`),
      },
      sql`id in (${running} ${database.dialect.skipLocked})`,
    ),
  );
}

/**
 * Updates the row of running work as `scope` commits, and fails the commit if the work has been given
 * up for dead. `key` has the row's id, and any value for each column that must have one.
 */
export function updateWithCommit<Item extends { id: string }>(
  scope: Scope,
  table: Table<Item>,
  key: Changes<Item>,
  { changes, condition }: { changes: Changes<Item>; condition: Sql },
  what: string,
): void {
  const unchanged = (): RduxError => leaseLost(what);
  if (scope.session.traits.serializable) {
    scope.defer(table.updateUnread(key, changes, condition), { unchanged, proof: WAS_UPDATED });
  } else {
    scope.defer(table.update(changes, sql`id = ${key.id} and ${condition}`), { unchanged });
  }
}

export function leaseLost(what: string): RduxError {
  return new RduxError(
    'LEASE_LOST',
    `No heartbeat came from ${what} within \`leaseMs\`, so it was given up for dead and can't go ` +
      'on. Look for code that blocks the event loop, or raise `leaseMs`.',
  );
}
