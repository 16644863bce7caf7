// Takes back the captured changes of some actions: all of them exactly, or none.
import type { Core } from '../../actions/core';
import { codeOf, messageOf } from '../../errors';
import { raw } from '../../sql/sql';
import type { AppTable } from './app-table';
import { checkRows } from './check';
import { earlyChecks } from './constraints';
import { Rounds } from './rounds';
import { watchUnseen } from './unseen';
import { Work, type Request } from './work';
import { Writer } from './writer';

// By a grant, or by a policy of row-level security.
const DENIED = '42501';

/** Call it inside the action that `ownId` names. */
export function restoreChanges(core: Core, request: Request): Promise<void> {
  const { database } = core;
  return database
    .transaction((scope) => restore(new Work(core, scope, request)))
    .catch((error: unknown) => {
      if (codeOf(error) === DENIED)
        throw request.refuse(`the database denies it (${messageOf(error)})`);
      // Writes are tried with care, so this was a read. Its message may quote a kept secret.
      if (!database.driver.wire.refusedValues(error)) throw error;
      throw request.refuse("a stored value no longer fits its column's type");
    });
}

async function restore(work: Work): Promise<void> {
  const { actionIds, ownId, refuse } = work.request;
  // With a large log, the planner would compile each of its many short reads.
  if (work.core.database.dialect.name === 'postgres') work.scope.defer(raw('set local jit = off'));
  const changed = await work.log.tablesOf(actionIds);
  if (changed.length === 0) return;
  work.since = Math.min(...changed.map(({ firstId }) => firstId));
  // Deferred triggers that were due already are no side effect of this.
  const checks = await earlyChecks(work.scope, work.core.database.dialect);
  if (checks.length > 0) await new Writer(work).attempt(checks);
  work.ownAfter = await work.log.lastIdOf(ownId);

  const tables: AppTable[] = [];
  for (const { name } of changed) {
    const table = await work.table(name);
    const { state } = table;
    if (!state) throw refuse(`the table '${name}' has been dropped or renamed since`);
    if (state.coverage !== 'captured') throw refuse(`the table '${name}' is no longer captured`);
    if (state.stale?.misses)
      throw refuse(`changes to '${name}' are going unrecorded. Run \`npx rdux doctor\``);
    tables.push(table);
  }
  const plans = await checkRows(work, parentsFirst(tables));
  const checkUnseen = await watchUnseen(work, tables);
  await new Rounds(work, plans).run(checks);
  await checkUnseen();
}

/** As far as rings allow. */
function parentsFirst(tables: AppTable[]): AppTable[] {
  const unplaced = new Map(tables.map((table) => [table.name, table]));
  const ordered: AppTable[] = [];
  const place = (name: string): void => {
    const table = unplaced.get(name);
    if (!table) return;
    unplaced.delete(name);
    for (const { child, parent } of table.constraints.foreignKeys)
      if (child === name) place(parent);
    ordered.push(table);
  };
  for (const { name } of tables) place(name);
  return ordered;
}
