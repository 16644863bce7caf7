import { isObject, refuseOptions, refuseUnknown } from '../validation';
import type { Attempt } from './attempt';
import { currentCaller, type Caller } from './caller';
import type { ContextCall, Core } from './core';
import { leaseLost } from './recover';
import { actionsTable, stillRunning, toRecord } from './table';
import { Tracking } from './tracking';
import type { ActionContext, WorkContext } from './types';

const TRACKED = ['id', 'before', 'after'];

/**
 * A `ctx` for the current caller. It holds on to its frame, since a callback from some library's
 * own pool can arrive in another's, or in none.
 */
export function workContext(core: Core): WorkContext {
  const { database, extensions, appKnex } = core;
  const { frame, scope } = database;
  const caller = currentCaller(core) as Caller;
  const bind =
    (call: ContextCall) =>
    (...args: unknown[]): Promise<unknown> =>
      database.returnTo(frame, () => call(caller, args));
  return {
    db: appKnex.fixedAt({ scope, work: caller }),
    meta: caller.meta,
    signal: caller.signal,
    perform: bind(extensions.perform),
    emit: bind(extensions.emit),
  } as WorkContext;
}

/** The performer's `ctx`. Call it inside the attempt's frame. */
export function actionContext(attempt: Attempt): ActionContext {
  const { options, context } = attempt.plan;
  const { effects } = attempt;
  const { deadline } = attempt.core.database;
  let lastNote: Promise<void> | undefined;
  const { db, perform, emit, signal } = workContext(attempt.core);
  const ctx: ActionContext = {
    db,
    perform,
    emit,
    signal,
    get meta() {
      // What is left of a try before a conflict has no say in the next.
      return attempt.effects === effects ? attempt.meta : { ...attempt.meta };
    },
    set meta(meta) {
      attempt.meta = meta;
    },
    get action() {
      return toRecord({ ...attempt.row, result: attempt.notes.columns().result });
    },
    opts: options.opts ?? {},
    records: options.records ?? {},
    previous: attempt.notes.previousRecord(),

    note(data, extra?: unknown) {
      refuseOptions(extra, 'note');
      if (deadline?.error) return refusal(deadline.error);
      attempt.notes.add(data);
      if (!attempt.row.untransacted || attempt.state.scope || !attempt.open)
        return Promise.resolve();
      // In turn, or an older write could land on top of a newer one.
      const save = (): Promise<void> => saveNotes(attempt);
      lastNote = lastNote?.then(save, save) ?? save();
      effects.addCall(lastNote);
      return lastNote;
    },

    track(type, rows, extra?: unknown) {
      if (isObject(rows)) checkTracked(attempt.core, rows);
      refuseOptions(extra, 'track');
      (effects.tracking ??= new Tracking(attempt.sanitizing, attempt)).add(type, rows);
    },
  };
  return context ? Object.assign(ctx, context) : ctx;
}

/** Beside both rows, another member is no misspelling of one: a helper's own answer is often passed on whole. */
function checkTracked({ log }: Core, rows: object): void {
  if (!('before' in rows && 'after' in rows)) return refuseUnknown(rows, TRACKED, 'track');
  const other = Object.keys(rows).find((key) => !TRACKED.includes(key));
  if (other) log.warnOnce(`\`track\` takes ${TRACKED.join(', ')}, and ignores \`${other}\`.`);
}

/** A note need not be awaited, so its refusal must not end the process. */
function refusal(error: Error): Promise<void> {
  const refused = Promise.reject(error);
  refused.catch(() => undefined);
  return refused;
}

async function saveNotes({ core, row, notes }: Attempt): Promise<void> {
  const saved = await core.database.run(actionsTable.update(notes.columns(), stillRunning(row.id)));
  if (saved === 0) throw leaseLost(`action ${row.id}`);
}
