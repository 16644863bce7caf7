import { awaitedByParent, currentCaller, type RunningAction } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import { actionsTable, loadAction, toRecord, type StoredAction } from '../actions/table';
import type {
  ActionContext,
  ActionSettings,
  Outcome,
  PerformOptions,
  RevertContext,
} from '../actions/types';
import { Declined, isResult, ok, type Result } from '../result';
import { withGuardedResult } from '../sanitize/guards';
import { keysMarkedIn } from '../sanitize/markers';
import { sql } from '../sql/sql';
import { refuseOptions, refuseUnknown } from '../validation';
import { automaticSettings, restoreFamily } from './automatic';
import { hasUndo, planUndo, refuseLiveStep, undoOf, waitsForNewer, type Undo } from './check';
import { markReverted } from './mark';
import { notRevertible, Refusals, refuseIfSpent } from './refusals';
import { linkRevert } from './touched';

export type RevertOptions = Pick<PerformOptions, 'meta' | 'opts' | 'trx'>;

export async function revert(core: Core, id: string, options: RevertOptions): Promise<Outcome> {
  const undo = await planUndo(core, await loadAction(core, id));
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

export function revertPlan(
  core: Core,
  undo: Undo,
  options: RevertOptions,
  askedBy: 'caller' | 'parent' | 'process',
): Plan & { performer: { call: (payload: unknown, ctx: ActionContext) => Promise<Result> } } {
  const inOrder = askedBy === 'caller' && waitsForNewer(undo);
  const { original, down, downPayload } = undo;
  const { database } = core;
  const refusals = new Refusals();

  async function call(payload: unknown, ctx: ActionContext): Promise<Result> {
    const running = currentCaller(core)?.attempt as RunningAction;
    const { children, touched } = await refusals.of(markReverted(database, original, inOrder));
    // The action's lock and then the process's, as a compensation takes them.
    if (askedBy !== 'process') await refusals.of(refuseLiveStep(core, original, true));

    const { frame } = database;
    const restoring = new Set<Promise<void>>();
    const restore = async (): Promise<void> => {
      const ids = new Set(await refusals.of(restoreFamily(core, original, running.row.id)));
      for (const child of children) if (ids.has(child.id)) child.revertedAt = new Date();
    };
    const extras: Omit<RevertContext, keyof ActionContext> = {
      original: withGuardedResult(toRecord(original), `the result of action ${original.id}`),
      nested: children.map(toRecord),
      async revertNested(given = {}) {
        refuseUnknown(given, ['skipIrreversible'], 'revertNested');
        return refusals.of(
          revertChildren(core, children, given.skipIrreversible ?? false, options),
        );
      },
      restoreRows(extra?: unknown) {
        refuseOptions(extra, 'restoreRows');
        const restored: Promise<void> = database
          .returnTo(frame, () => awaitedByParent(core, restore()))
          .finally(() => restoring.delete(restored));
        restoring.add(restored);
        return restored;
      },
    };
    const result = await (down
      ? down.call(undo.performer, payload, Object.assign(ctx, extras))
      : restore());
    // A `down` that does not await it must not commit without it.
    await Promise.all(restoring);
    linkRevert(core, running, touched);
    if (!isResult(result)) return ok();
    return result.ok ? { ...result, downPayload: undefined } : result;
  }

  const { stream } = original.meta;
  return {
    performer: { ...settingsOf(undo), name: `${original.name}.revert`, call },
    payload: downPayload,
    alsoHidden: original.downSanitized ? keysMarkedIn(original.downPayload) : [],
    options: { ...options, meta: { ...options.meta, stream } },
    fields: { kind: 'revert', originId: original.id, streamKey: original.streamKey },
    aloneInStream: inOrder,
    restoresRows: original.capture !== null,
    // Its record has the down payload, and must not bring that back after an erasure.
    async beforeClaim() {
      const locking = sql`${actionsTable.select(sql`id = ${original.id}`)} ${database.dialect.forUpdate}`;
      const [row] = await database.rows(locking);
      if (row) refuseIfSpent(actionsTable.parse(row));
    },
    isRefusal: refusals.includes,
  };
}

function settingsOf({ performer, down }: Undo): Omit<ActionSettings, 'name'> {
  if (!down || !performer) return automaticSettings(performer);
  const { filter, unfiltered, writeAhead, isolation, conflictRetries, timeoutMs } = performer;
  return { filter, unfiltered, writeAhead, isolation, conflictRetries, timeoutMs };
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
