import type { Fail } from '../result';
import { withCauses } from '../sanitize/stored-error';
import type { Executor } from '../sql/sql';
import { sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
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
  const { core, outerScope, sharesParentsFate, parent } = attempt;
  if (sharesParentsFate && attempt.effects.stand) parent?.effects.addLasting();
  // Its record would only go the way of its parent's transaction.
  if (sharesParentsFate && outerScope?.fate === 'lost') return null;
  if (!outerScope || outerScope.fate === 'open' || sharesParentsFate)
    return write(attempt, failure, outerScope);

  // The caller ended its transaction under the action. What is left of the record is outside it.
  const { database } = core;
  const alone = (): Promise<StoredAction | null> =>
    database.apart(() => write(attempt, failure, undefined));
  const { root, session } = outerScope;
  if (root.fate !== 'open') return root.ended.then(alone);
  // Only a savepoint of the caller's has ended, and the rest may be waiting for this call.
  if (session.traits.joined) session.afterEnd.push(() => logIfLost(attempt, alone()));
  return null;
}

async function write(
  attempt: Attempt,
  failure: Failure,
  outerScope: Scope | undefined,
): Promise<StoredAction | null> {
  try {
    return await writeRecords(attempt, failure, outerScope);
  } finally {
    for (const survivor of attempt.effects.survivors ?? []) await survivor.restore();
  }
}

async function writeRecords(
  attempt: Attempt,
  failure: Failure,
  outerScope: Scope | undefined,
): Promise<StoredAction | null> {
  const { core, row: running } = attempt;
  const { database } = core;

  if (!isKept(attempt, failure)) {
    if (attempt.state.recorded)
      await database.run(sql`delete from rdux_actions where ${stillRunning(running.id)}`);
    return null;
  }

  const changes = failedColumns(attempt, failure);
  const row = { ...running, ...changes };
  attempt.effects.failedRow = row;
  const own = { row, afterSave: 'result' in failure ? failure.result.afterSave : undefined };
  const descendants = attempt.effects.descendants.map(rolledBack);
  const links = running.untransacted
    ? (attempt.effects.tracking?.linkStatements(row.id) ?? [])
    : [];
  // A `running` record that was written in the caller's transaction may have gone with it.
  const mayBeMissing = !attempt.state.recorded || outerScope !== attempt.outerScope;
  const fence = attempt.state.recorded || outerScope ? undefined : attempt.plan.fence;
  const writeAll = async (executor: Executor): Promise<boolean> => {
    const holding = fence && sql`select 1 ${fence.from} ${database.dialect.forUpdate}`;
    if (holding && (await executor.rows(holding)).length === 0) return false;
    const update = actionsTable.update(changes, stillRunning(running.id));
    const updated = attempt.state.recorded && (await executor.run(update)) > 0;
    if (!updated && !(mayBeMissing && (await insertMissing(executor, row)))) return false;
    for (const descendant of descendants) await insertMissing(executor, descendant.row);
    for (const link of links) await executor.run(link);
    return true;
  };
  const alone = descendants.length + links.length === 0 && !fence;
  if (!(await (alone ? writeAll(database) : database.transaction(writeAll)))) return null;

  const kept = [...descendants, own];
  reportToParent(attempt, kept);
  // The caller will likely roll back on this failure, and the record of it should not go too.
  const outlives = outerScope?.session.traits.joined && !attempt.sharesParentsFate;
  const hooks = outlives ? outerScope.session.afterEnd : outerScope?.afterCommit;
  if (outlives) hooks?.push(() => logIfLost(attempt, writeAgain(attempt, kept)));
  for (const descendant of kept.filter(({ afterSave }) => afterSave)) {
    const hook = afterSaveHook(attempt, descendant);
    if (hooks) hooks.push(hook);
    else await hook(true);
  }
  return row;
}

/** A parent must write these again if it rolls back, or else be kept for their sake. */
export function reportToParent(attempt: Attempt, kept: Descendant[]): void {
  const { parent } = attempt;
  if (!parent) return;
  if (attempt.effects.stand || !attempt.sharesParentsFate) parent.effects.addLasting();
  if (attempt.sharesParentsFate)
    for (const descendant of kept) parent.effects.descendants.push(descendant);
}

function isKept({ core, plan, effects, notes, row }: Attempt, failure: Failure): boolean {
  if (effects.stand || plan.alwaysKeep) return true;
  if (effects.survivors?.some(({ isWanted }) => isWanted)) return true;
  // Its notes tell of something that was done, which another attempt must not do again.
  if (notes.hasOwn && (row.retryOf !== null || row.untransacted)) return true;
  if ('result' in failure) return failure.result.save === true || core.saveFailures;
  return !core.dev && !plan.isRefusal?.(failure.error);
}

function failedColumns(attempt: Attempt, failure: Failure): Partial<StoredAction> {
  const { id, idempotencyKey, holdsKey, untransacted, fingerprint } = attempt.row;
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
    ...(attempt.plan.isInterruption?.(failure.error) && {
      status: 'interrupted',
      untransacted: mayHaveActed || null,
    }),
    ...(holdsKey && !mayHaveActed && !fingerprint?.enqueued && { holdsKey: null }),
  };
}

export function rolledBack({ row, afterSave }: Descendant): Descendant {
  // Its process has rolled back too, and must not take it for an attempt at the step.
  const withoutKey = { ...row, holdsKey: null, step: null };
  if (row.status !== 'ok') return { row: withoutKey, afterSave };
  return { row: { ...withoutKey, status: 'rolled_back', payloadSealed: null, downSealed: null } };
}

export function insertMissing(executor: Executor, row: StoredAction): Promise<number> {
  return executor.run(sql`${actionsTable.insert([row])} on conflict (id) do nothing`);
}

async function writeAgain({ core }: Attempt, kept: Descendant[]): Promise<void> {
  for (const descendant of kept)
    await insertMissing(core.database.pool, rolledBack(descendant).row);
}

async function logIfLost(attempt: Attempt, writing: Promise<unknown>): Promise<void> {
  await writing.catch((error: unknown) => {
    const message = withCauses(attempt.describe(error));
    attempt.core.log.error(`Action ${attempt.row.id} could not be kept: ${message}`);
  });
}
