import type { Ok } from '../result';
import { raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { afterSaveHook } from './after-save';
import type { Attempt } from './attempt';
import type { Effects } from './effects';
import { commitOrderOf, placeLinks } from './links';
import { leaseLost, updateWithCommit } from './recover';
import { afterRenumbering, commitOrder, isRenumbered, sharedLock } from './streams';
import { actionsTable, keyOf, type StoredAction } from './table';

const RUNNING = raw(`rdux_actions.status = 'running'`);
const PLAIN_FIELDS = ['status', 'result', 'finishedAt'];

/** The actions inside this one whose links wait for the number of the transaction. */
const linkedBelow = new WeakMap<Effects, string[]>();

export interface Success {
  result: Ok;
  /** The columns that change. */
  outcome: Partial<StoredAction>;
  /** The record with those in it. */
  row: StoredAction;
}

/** Writes the `ok` record, and all that goes with it, in the action's own transaction. */
export function writeSuccess(
  attempt: Attempt,
  scope: Scope,
  { result, row, outcome }: Success,
): void {
  const { core, plan } = attempt;
  const { database } = core;
  const changes: Changes<StoredAction> = { commitOrder: undefined, ...outcome };
  const { author } = attempt.effects;
  const quick =
    author && isPlain(attempt, scope, { row, outcome }) ? author.markedSuccess(outcome) : undefined;
  if (!quick) changes.capture = author?.mark();

  plan.beforeCommit?.(scope, row, result.val);
  if (row.retryOf !== null) scope.defer(closeEarlierAttempts(row));
  if (!attempt.sharesParentsFate) {
    if (row.streamKey !== null && row.streamKey !== attempt.row.streamKey) {
      const locking = database.dialect.lock([sharedLock(attempt, row.streamKey)]);
      if (locking) scope.defer(locking);
    }
    changes.commitOrder = commitOrder(attempt, scope, row);
  }
  if (quick) {
    scope.defer(quick, { unchanged: () => leaseLost(`action ${row.id}`), proof: '' });
  } else if (attempt.state.recorded) {
    const key = keyOf(attempt.row);
    updateWithCommit(scope, actionsTable, key, { changes, condition: RUNNING }, `action ${row.id}`);
  } else {
    scope.defer(actionsTable.insert([{ ...row, ...changes }]));
  }
  writeLinks(attempt, scope);

  const { afterSave } = result;
  if (afterSave) scope.afterCommit.push(afterSaveHook(attempt, { row, afterSave }));
}

/** Its record is there, may be read, and gets nothing but what every success does. */
function isPlain(
  attempt: Attempt,
  scope: Scope,
  { row, outcome }: Omit<Success, 'result'>,
): boolean {
  return (
    attempt.state.recorded &&
    !attempt.sharesParentsFate &&
    !scope.session.traits.serializable &&
    row.streamKey === null &&
    Object.keys(outcome).every((field) => PLAIN_FIELDS.includes(field))
  );
}

/** After the record, whose `commitOrder` they copy. */
function writeLinks(attempt: Attempt, scope: Scope): void {
  const { core, effects, parent, row } = attempt;
  const { tracking } = effects;
  const below = linkedBelow.get(effects);
  if (!tracking && !below) return;
  const isPart = attempt.sharesParentsFate;
  const isFinal = !isPart && !isRenumbered(attempt);
  for (const link of tracking?.linkStatements(row.id, isFinal ? numberOf(attempt) : undefined) ??
    [])
    scope.defer(link);
  if (!core.schema.ordersLinks) return;

  const linked = [...(below ?? []), ...(tracking ? [row.id] : [])];
  if (isPart && parent) {
    const siblings = linkedBelow.get(parent.effects) ?? [];
    for (const id of linked) siblings.push(id);
    linkedBelow.set(parent.effects, siblings);
  } else if (!isFinal) {
    afterRenumbering(scope, placeLinks(linked, row.id));
  } else if (below && !scope.session.traits.serializable) {
    // A serializable transaction must not read rdux's tables. Its children's links do without a number.
    for (const update of placeLinks(below, row.id)) scope.defer(update);
  }
}

/** The number that its record has just got. */
function numberOf({ core, row }: Attempt): Sql {
  return core.schema.mayReadSequence ? raw(`currval('rdux_commit_order')`) : commitOrderOf(row.id);
}

/** They can't be retried again, so their encrypted payloads are no longer needed. */
function closeEarlierAttempts({ id, retryOf }: StoredAction): Sql {
  return actionsTable.update(
    { retriedBy: id, payloadSealed: null, notesSealed: null },
    sql`(id = ${retryOf} or retry_of = ${retryOf}) and id <> ${id}`,
  );
}
