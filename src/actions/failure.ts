import type { Fail } from '../result';
import type { Executor } from '../sql/sql';
import { sql } from '../sql/sql';
import { afterSaveHook } from './after-save';
import type { Attempt } from './attempt';
import type { Descendant } from './effects';
import { actionsTable, placeOf, stillRunning, type StoredAction } from './table';

/** The performer returned `fail`, or something threw. */
export type Failure = { result: Fail } | { error: unknown };

/** Keeps the record as `failed`, or removes it. Null where there is no failed record after this. */
export async function writeFailure(
  attempt: Attempt,
  failure: Failure,
): Promise<StoredAction | null> {
  const { core, row: running, outerScope } = attempt;
  const { database } = core;

  if (!isKept(attempt, failure)) {
    if (attempt.state.recorded)
      await database.run(sql`delete from rdux_actions where ${stillRunning(running.id)}`);
    return null;
  }

  const changes = failedColumns(attempt, failure);
  const row = { ...running, ...changes };
  const own = { row, afterSave: 'result' in failure ? failure.result.afterSave : undefined };
  const descendants = attempt.effects.descendants.map(rolledBack);
  const links = running.untransacted ? (attempt.tracking?.linkStatements(row.id) ?? []) : [];
  const write = async (executor: Executor): Promise<boolean> => {
    const written = attempt.state.recorded
      ? await executor.run(actionsTable.update(changes, stillRunning(running.id)))
      : await insertMissing(executor, row);
    if (written === 0) return false;
    for (const descendant of descendants) await insertMissing(executor, descendant.row);
    for (const link of links) await executor.run(link);
    return true;
  };
  const alone = descendants.length + links.length === 0;
  if (!(await (alone ? write(database) : database.transaction(write)))) return null;

  const kept = [...descendants, own];
  reportToParent(attempt, kept);
  if (outerScope?.session.foreign && !attempt.sharesParentsFate) outliveRollback(attempt, kept);
  for (const descendant of kept.filter(({ afterSave }) => afterSave)) {
    const hook = afterSaveHook(attempt, descendant);
    if (outerScope) outerScope.afterCommit.push(hook);
    else await hook(true);
  }
  return row;
}

/** A parent must write these again if it rolls back, or else be kept for their sake. */
export function reportToParent(attempt: Attempt, kept: Descendant[]): void {
  const { parent } = attempt;
  if (!parent) return;
  // One that asked for no transaction may have called a service, which no savepoint takes back.
  const actedOutside =
    attempt.effects.stand || (attempt.plan.performer.transaction === false && attempt.state.called);
  if (actedOutside || !attempt.sharesParentsFate) parent.effects.addLasting();
  if (attempt.sharesParentsFate)
    for (const descendant of kept) parent.effects.descendants.push(descendant);
}

function isKept({ core, plan, effects }: Attempt, failure: Failure): boolean {
  if (effects.stand || plan.alwaysKeep) return true;
  if ('result' in failure) return failure.result.save === true || core.saveFailures;
  return !core.dev && !plan.isRefusal?.(failure.error);
}

function failedColumns(attempt: Attempt, failure: Failure): Partial<StoredAction> {
  const { id, idempotencyKey, holdsKey, untransacted } = attempt.row;
  if ('result' in failure) {
    const { result, val } = failure.result;
    return {
      ...attempt.failed(result, null),
      ...(idempotencyKey !== null && { val: attempt.keep(val, placeOf('value', id)) }),
    };
  }
  // With no transaction, rdux can't know what the performer did before it threw.
  const mayHaveActed = attempt.effects.stand || (untransacted === true && attempt.state.called);
  return {
    ...attempt.failed(undefined, attempt.describe(failure.error)),
    ...(holdsKey && !mayHaveActed && { holdsKey: null }),
  };
}

function rolledBack({ row, afterSave }: Descendant): Descendant {
  const withoutKey = { ...row, holdsKey: null };
  if (row.status !== 'ok') return { row: withoutKey, afterSave };
  return { row: { ...withoutKey, status: 'rolled_back', payloadSealed: null, downSealed: null } };
}

function insertMissing(executor: Executor, row: StoredAction): Promise<number> {
  return executor.run(sql`${actionsTable.insert([row])} on conflict (id) do nothing`);
}

/** The caller will likely roll back on this failure, and the record of it should not go too. */
function outliveRollback(attempt: Attempt, kept: Descendant[]): void {
  const { database, log } = attempt.core;
  attempt.outerScope?.afterCommit.push(async () => {
    try {
      for (const descendant of kept) await insertMissing(database.pool, rolledBack(descendant).row);
    } catch (error) {
      log.error(`Action ${attempt.row.id} could not be kept: ${attempt.describe(error).message}`);
    }
  });
}
