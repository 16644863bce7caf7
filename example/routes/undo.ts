import { Router, type Request } from 'express';
import type { ActionRecord } from 'rdux';
import { respond, streamOf } from './http';

/** The user's successful actions and reverts, newest first. */
function timeline(req: Request): AsyncIterable<ActionRecord> {
  return req.rdux.actions.iterate({ stream: streamOf(req), status: 'ok', parentId: null });
}

const isRevert = ({ name }: ActionRecord): boolean => name.endsWith('.revert');

export const undoRoutes = Router()
  .post('/undo', async (req, res) => {
    for await (const action of timeline(req)) {
      if (!isRevert(action) && !action.revertedAt)
        return respond(res, await req.rdux.revert(action.id));
    }
    res.status(409).json({ error: 'There is nothing to undo.' });
  })
  .post('/redo', async (req, res) => {
    const redone = new Set<string>();
    for await (const action of timeline(req)) {
      // As in an editor, a new action ends the chance to redo.
      if (!action.originId) break;
      if (!isRevert(action)) redone.add(action.originId);
      else if (!redone.has(action.originId)) {
        // A redo brings the rows back without calling the action, so its answer is the stored one.
        const outcome = await req.rdux.retry(action.originId);
        return respond(res, { ok: outcome.ok, val: outcome.val ?? outcome.action?.result });
      }
    }
    res.status(409).json({ error: 'There is nothing to redo.' });
  });
