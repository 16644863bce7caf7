import { isTimeout, TIMEOUT_RULE } from '../actions/define';
import { draftPending, insertPending } from '../actions/pending';
import { restorePayload, toRecord } from '../actions/table';
import type { Performer, Records } from '../actions/types';
import { announce, type Delivery } from '../delivery/delivery';
import type { ActionRecord } from '../record';
import { isPositiveInteger, requireArgument } from '../validation';
import type { StoreOptions } from './stored-actions';
import { jobsTable, newJob } from './table';

export interface EnqueueOptions<Given extends Records = Records> extends StoreOptions<Given> {
  /** Runs no sooner than this. */
  delayMs?: number;
  /** Default 10. An attempt that throws or is interrupted is followed by a retry. */
  maxAttempts?: number;
  /** For each attempt, in place of the action's own. */
  timeoutMs?: number;
}

export async function enqueue(
  delivery: Delivery,
  performer: Performer,
  payload: unknown,
  { delayMs = 0, maxAttempts, timeoutMs, ...options }: EnqueueOptions,
): Promise<ActionRecord> {
  const { core } = delivery;
  const { database } = core;
  requireArgument(Number.isFinite(delayMs) && delayMs >= 0, '`delayMs` must be 0 or more.');
  requireArgument(isPositiveInteger(maxAttempts ?? 1), '`maxAttempts` must be 1 or more.');
  requireArgument(isTimeout(timeoutMs), `${TIMEOUT_RULE}.`);
  await (timeoutMs ? core.schema.verifyCurrent() : core.schema.verify());
  const draft = await draftPending(core, { performer, payload, options, timeoutMs });
  if (draft.row.fingerprint) draft.row.fingerprint.enqueued = true;
  return database.transaction(async (scope) => {
    const stored = await insertPending(draft);
    if (stored !== draft.row) return toRecord(stored);
    // Refused now, since a worker could only ever fail on it.
    restorePayload(core, stored);
    const limits = { maxAttempts, timeoutMs: timeoutMs && Math.ceil(timeoutMs) };
    const job = { kind: 'action', name: stored.name, actionId: stored.id, ...limits } as const;
    await scope.run(jobsTable.insert([newJob(database, job, delayMs)]));
    announce(delivery, 'jobs');
    return toRecord(stored);
  });
}
