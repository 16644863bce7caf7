import type { Core } from '../actions/core';
import { record } from '../actions/recorder';
import { isRefusal } from '../actions/system';
import { loadAction } from '../actions/table';
import type { ActionContext } from '../actions/types';
import { hasCode, type Conflict, type RduxError, type RduxErrorCode } from '../errors';
import { planUndo, type Undo } from './check';
import { revertPlan } from './revert';

/** What `revert` would meet now. `code` and `message` are those of its error. */
export type RevertCheck =
  | { ok: true; code: null; message: null; conflicts: Conflict[] }
  | { ok: false; code: RduxErrorCode; message: string; conflicts: Conflict[] };

class WouldSucceed extends Error {}

export async function checkRevert(core: Core, id: string): Promise<RevertCheck> {
  try {
    const undo = await planUndo(core, await loadAction(core, id));
    // The app's own `down` may do what no rollback takes back.
    if (!undo.down) await rehearse(core, undo);
    return { ok: true, code: null, message: null, conflicts: [] };
  } catch (error) {
    if (!isRefusal(error) && !hasCode(error, 'KEY_MISSING', 'DECRYPTION_FAILED')) throw error;
    const { code, message, conflicts = [] } = error as RduxError;
    return { ok: false, code, message, conflicts };
  }
}

/** Only the revert itself shows what constraints and triggers say to it. So it runs, and is rolled back. */
async function rehearse(core: Core, undo: Undo): Promise<void> {
  const plan = revertPlan(core, undo, {}, 'caller');
  const call = async (payload: unknown, ctx: ActionContext): Promise<never> => {
    await plan.performer.call(payload, ctx);
    throw new WouldSucceed();
  };
  const performer = { ...plan.performer, writeAhead: false, call };
  await record(core, { ...plan, performer, isRefusal: () => true }).catch((error: unknown) => {
    if (!(error instanceof WouldSucceed)) throw error;
  });
}
