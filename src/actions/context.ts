import type { Attempt } from './attempt';
import { workContext } from './caller';
import { leaseLost } from './recover';
import { actionsTable, stillRunning, toRecord } from './table';
import { Tracking } from './tracking';
import type { ActionContext } from './types';

/** The performer's `ctx`. Call it inside the attempt's frame. */
export function actionContext(attempt: Attempt): ActionContext {
  const { options, context } = attempt.plan;
  let lastNote: Promise<void> | undefined;
  const { db, perform, emit, signal } = workContext(attempt.core);
  return {
    db,
    perform,
    emit,
    signal,
    get meta() {
      return attempt.meta;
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

    note(data) {
      attempt.notes.add(data);
      if (attempt.state.scope || !attempt.open) return Promise.resolve();
      // In turn, or an older write could land on top of a newer one.
      const save = (): Promise<void> => saveNotes(attempt);
      lastNote = lastNote?.then(save, save) ?? save();
      attempt.effects.addCall(lastNote);
      return lastNote;
    },

    track(type, rows) {
      (attempt.tracking ??= new Tracking(attempt.sanitizing)).add(type, rows);
    },
    ...context,
  };
}

async function saveNotes({ core, row, notes }: Attempt): Promise<void> {
  const saved = await core.database.run(actionsTable.update(notes.columns(), stillRunning(row.id)));
  if (saved === 0) throw leaseLost(`action ${row.id}`);
}
