// Whether an action can be reverted, and by what, as far as its records tell.
import type { Core } from '../actions/core';
import { placeOf, type StoredAction, actionsTable } from '../actions/table';
import type { Performer } from '../actions/types';
import { restore } from '../sanitize/kept';
import { findById } from '../sql/table';
import { wholeFamilyOf } from './family';
import { findNewer } from './newer';
import { notRevertible, refuseIfSpent, refuseNewer } from './refusals';

export interface Undo {
  original: StoredAction;
  /** Undefined where the undo is automatic, and this process does not know the definition. */
  performer: Performer | undefined;
  /** Undefined where the undo is automatic. */
  down: Extract<Performer['down'], (...args: never[]) => unknown> | undefined;
  downPayload: unknown;
}

/** Throws the refusal that a revert would get now, short of those that only the rows can give. */
export async function planUndo(core: Core, original: StoredAction): Promise<Undo> {
  const undo = undoOf(core, original);
  const parent = await findById(core.database, actionsTable, original.parentId);
  if (parent?.status === 'ok' || parent?.status === 'running') {
    throw notRevertible(
      original,
      `it is a part of action ${parent.id}. Revert that one, whose \`down\` can call \`ctx.revertNested()\``,
    );
  }
  await refuseLiveStep(core, original, false);
  if (!undo.down) await wholeFamilyOf(core, original, (reason) => notRevertible(original, reason));
  if (waitsForNewer(undo)) refuseNewer(original, await findNewer(core.database, original));
  return undo;
}

/** An automatic undo looks at the rows instead, unless a stream asks for an order. */
export function waitsForNewer({ down, original }: Undo): boolean {
  return down !== undefined || original.streamKey !== null;
}

export async function refuseLiveStep(
  core: Core,
  original: StoredAction,
  lock: boolean,
): Promise<void> {
  const { processId } = original;
  if (!processId || !(await core.extensions.isUnderWay(processId, lock))) return;
  throw notRevertible(
    original,
    `it is a step of process ${processId}, which is under way. \`cancel\` ends that`,
  );
}

/** False for an action that gave no down payload, or whose performer has no `down`. */
export function hasUndo(
  core: Core,
  { name, downPayload, erasedAt, capture }: StoredAction,
): boolean {
  if (capture?.down === 'auto') return true;
  return (downPayload !== null || erasedAt !== null) && core.actions.get(name).down !== undefined;
}

export function undoOf(core: Core, original: StoredAction): Undo {
  refuseIfSpent(original);
  const { id, kind, name, status, capture } = original;
  if (kind !== null) throw notRevertible(original, "it is one of rdux's own. To redo, use `retry`");
  if (status !== 'ok') throw notRevertible(original, `its status is '${status}', not 'ok'`);
  const automatic = {
    original,
    performer: core.actions.find(name),
    down: undefined,
    downPayload: {},
  };
  if (capture?.down === 'auto') return automatic;

  if (original.downPayload === null) throw notRevertible(original, 'it stored no `downPayload`');
  const performer = core.actions.get(name);
  const { down } = performer;
  if (!down) throw notRevertible(original, `'${name}' has no \`down\``);
  // The definition had a hand-written one when the action ran.
  if (typeof down !== 'function') return automatic;
  const kept = {
    value: original.downPayload as unknown,
    sanitized: original.downSanitized === true,
    sealed: original.downSealed,
  };
  const downPayload = restore(kept, placeOf('down payload', id), core.keyring);
  return { original, performer, down, downPayload };
}
