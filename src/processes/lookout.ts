import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../actions/core';
import { sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import { processesTable, type StoredProcess } from './table';

const LONGEST_RUN_MS = 50;
// Twice as long as a writer in another OS process waits before it asks for SQLite's lock again.
const PAUSE_MS = 10;

const cancels = new Set<{ core: Core; id: string; ended: Promise<unknown> }>();

/** Makes `cancel` known to this runtime's runners, from before its first statement. */
export function announced<T>(core: Core, id: string, cancel: Promise<T>): Promise<T> {
  const entry = { core, id, ended: cancel.catch(() => undefined) };
  cancels.add(entry);
  return cancel.finally(() => cancels.delete(entry));
}

/** How the runner of a process learns of a `cancel`, between two steps. */
export class Lookout {
  /** The commit that has just ended found none. */
  private hasJustLooked = false;
  private pausedAt = performance.now();

  constructor(private readonly core: Core) {}

  /** Saves the next `look` a round trip. The row is locked until the commit, so none can come before that. */
  lookWithCommit(scope: Scope, id: string): void {
    const { database, schema } = this.core;
    const isOwnCommit = !scope.parent && !scope.session.traits.serializable;
    if (database.dialect.singleWriter || !isOwnCommit || !schema.isCurrent) return;
    let isWanted = false;
    const wanted = sql`select 1 from rdux_processes where id = ${id} and cancellation is null`;
    scope.defer(wanted, { onRow: () => (isWanted = true) });
    // Another hook, such as an `afterSave`, would leave time for one after it.
    scope.afterCommit.push((isSure) => {
      this.hasJustLooked = isWanted && isSure && scope.afterCommit.length === 1;
    });
  }

  async look(row: StoredProcess, hasStepsLeft: boolean): Promise<StoredProcess['cancellation']> {
    const { database, schema } = this.core;
    const { id, cancellation } = row;
    if (this.hasJustLooked) {
      this.hasJustLooked = false;
      return null;
    }
    await schema.refresh();
    if (!schema.isCurrent) return null;
    const givesWay =
      database.dialect.singleWriter && !database.scope && !cancellation && hasStepsLeft;
    if (givesWay) await this.giveWay(id);
    // An update waits for the write lock, and so for a cancel that has got in.
    const [found] = await database.rows(
      givesWay
        ? sql`update rdux_processes set cancellation = cancellation
            where id = ${id} and cancellation is not null returning cancellation`
        : sql`select cancellation from rdux_processes where id = ${id}`,
    );
    return found ? processesTable.parse(found).cancellation : cancellation;
  }

  /** SQLite has one writer, so each step keeps a `cancel` out for as long as it runs. */
  private async giveWay(id: string): Promise<void> {
    if (performance.now() - this.pausedAt > LONGEST_RUN_MS) {
      await sleep(PAUSE_MS);
      this.pausedAt = performance.now();
    }
    for (const cancel of [...cancels])
      if (cancel.core === this.core && cancel.id === id) await cancel.ended;
  }
}
