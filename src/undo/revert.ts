import { currentCaller, type RunningAction } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import { isRefusal } from '../actions/system';
import { actionsTable, loadAction, placeOf, toRecord, type StoredAction } from '../actions/table';
import type {
  ActionContext,
  Outcome,
  Performer,
  PerformOptions,
  RevertContext,
} from '../actions/types';
import { Declined, isResult, ok, type Result } from '../result';
import { restore } from '../sanitize/kept';
import { withGuardedResult } from '../sanitize/guards';
import { keysMarkedIn } from '../sanitize/markers';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import { refuseUnknown } from '../validation';
import { markReverted } from './mark';
import { findNewer } from './newer';
import { notRevertible, refuseIfSpent, refuseNewer } from './refusals';
import { linkRevert } from './touched';

export type RevertOptions = Pick<PerformOptions, 'meta' | 'opts' | 'trx'>;

export interface Undo {
  original: StoredAction;
  performer: Performer;
  downPayload: unknown;
}

export async function revert(core: Core, id: string, options: RevertOptions): Promise<Outcome> {
  const undo = await checkRevert(core, await loadAction(core, id));
  return record(core, revertPlan(core, undo, options, 'caller'));
}

/** Reverts a step for its own process, whatever newer actions there are. */
export function revertStep(
  core: Core,
  original: StoredAction,
  options: RevertOptions,
  more: Pick<Plan, 'beforeCommit' | 'fence' | 'inherited' | 'repeatsAfter'>,
): Promise<Outcome> {
  return record(core, {
    ...revertPlan(core, undoOf(core, original), options, 'process'),
    ...more,
  });
}

/** Throws the refusal that a revert would get now. */
export async function checkRevert(core: Core, original: StoredAction): Promise<Undo> {
  const undo = undoOf(core, original);
  const parent = await findById(core.database, actionsTable, original.parentId);
  if (parent?.status === 'ok' || parent?.status === 'running') {
    throw notRevertible(
      original,
      `it is a part of action ${parent.id}. Revert that one, whose \`down\` can call \`ctx.revertNested()\``,
    );
  }
  await refuseLiveStep(core, original, false);
  refuseNewer(original, await findNewer(core.database, original));
  return undo;
}

async function refuseLiveStep(core: Core, original: StoredAction, lock: boolean): Promise<void> {
  const { processId } = original;
  if (!processId || !(await core.extensions.isUnderWay(processId, lock))) return;
  throw notRevertible(
    original,
    `it is a step of process ${processId}, which is under way. \`cancel\` ends that`,
  );
}

/** False for an action that gave no down payload, or whose performer has no `down`. */
export function hasUndo(core: Core, { name, downPayload, erasedAt }: StoredAction): boolean {
  return (downPayload !== null || erasedAt !== null) && core.actions.get(name).down !== undefined;
}

function undoOf(core: Core, original: StoredAction): Undo {
  refuseIfSpent(original);
  const { id, kind, name, status } = original;
  if (kind !== null) throw notRevertible(original, "it is one of rdux's own. To redo, use `retry`");
  if (status !== 'ok') throw notRevertible(original, `its status is '${status}', not 'ok'`);
  if (original.downPayload === null) throw notRevertible(original, 'it stored no `downPayload`');
  const performer = core.actions.get(name);
  if (!performer.down) throw notRevertible(original, `'${name}' has no \`down\``);
  const kept = {
    value: original.downPayload as unknown,
    sanitized: original.downSanitized === true,
    sealed: original.downSealed,
  };
  const downPayload = restore(kept, placeOf('down payload', id), core.keyring);
  return { original, performer, downPayload };
}

function revertPlan(
  core: Core,
  undo: Undo,
  options: RevertOptions,
  askedBy: 'caller' | 'parent' | 'process',
): Plan {
  const inOrder = askedBy === 'caller';
  const { original, performer, downPayload } = undo;
  const { database } = core;
  let refusal: unknown;
  const refusing = <T>(check: Promise<T>): Promise<T> =>
    check.catch((error: unknown) => {
      if (isRefusal(error)) refusal = error;
      throw error;
    });

  async function call(payload: unknown, ctx: ActionContext): Promise<Result> {
    const running = currentCaller(core)?.attempt as RunningAction;
    const { children, touched } = await refusing(markReverted(database, original, inOrder));
    // The action's lock and then the process's, as a compensation takes them.
    if (askedBy !== 'process') await refusing(refuseLiveStep(core, original, true));
    const extras: Omit<RevertContext, keyof ActionContext> = {
      original: withGuardedResult(toRecord(original), `the result of action ${original.id}`),
      nested: children.map(toRecord),
      async revertNested(given = {}) {
        refuseUnknown(given, ['skipIrreversible'], 'revertNested');
        return refusing(revertChildren(core, children, given.skipIrreversible ?? false, options));
      },
    };
    const result =
      typeof performer.down === 'function'
        ? await performer.down(payload, Object.assign(ctx, extras))
        : undefined;
    linkRevert(core, running, touched);
    if (!isResult(result)) return ok();
    return result.ok ? { ...result, downPayload: undefined } : result;
  }

  const { filter, unfiltered, writeAhead, isolation, conflictRetries, timeoutMs } = performer;
  const { stream } = original.meta;
  return {
    performer: {
      name: `${original.name}.revert`,
      filter,
      unfiltered,
      writeAhead,
      isolation,
      conflictRetries,
      timeoutMs,
      call,
    },
    payload: downPayload,
    alsoHidden: original.downSanitized ? keysMarkedIn(original.downPayload) : [],
    options: { ...options, meta: { ...options.meta, stream } },
    fields: { kind: 'revert', originId: original.id, streamKey: original.streamKey },
    aloneInStream: inOrder,
    // Its record has the down payload, and must not bring that back after an erasure.
    async beforeClaim() {
      const locking = sql`${actionsTable.select(sql`id = ${original.id}`)} ${database.dialect.forUpdate}`;
      const [row] = await database.rows(locking);
      if (row) refuseIfSpent(actionsTable.parse(row));
    },
    isRefusal: (error) => error === refusal,
  };
}

function revertChildren(
  core: Core,
  children: StoredAction[],
  skipIrreversible: boolean,
  { opts }: RevertOptions,
): Promise<void> {
  return core.database.transaction(async () => {
    for (const child of children.toReversed()) {
      if (child.status !== 'ok' || child.revertedAt) continue;
      if (!hasUndo(core, child)) {
        if (skipIrreversible) continue;
        throw notRevertible(
          child,
          `this child, '${child.name}', has no \`down\` or no down payload. See \`skipIrreversible\``,
        );
      }
      const outcome = await record(core, revertPlan(core, undoOf(core, child), { opts }, 'parent'));
      // Thrown, so that a `down` that ignores the outcome can't commit half of a revert.
      if (!outcome.ok) throw new Declined(outcome);
    }
  });
}
