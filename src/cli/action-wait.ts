import type { ActionRecord } from '../record';
import type { Runtime } from '../runtime/types';

/** What stands between an action and its next attempt, or '' where none is to come by itself. */
export async function waitOf(runtime: Runtime, action: ActionRecord): Promise<string> {
  const { id, name, status, processId } = action;
  if (status === 'pending' && processId) return `Waits for process ${processId}`;
  if (status !== 'pending' && status !== 'failed' && status !== 'interrupted') return '';
  const { items } = await runtime.jobs.find({ actionId: id, name, status: 'pending' });
  const job = items.find(({ kind }) => kind === 'action');
  if (!job) return '';
  return `Waits for attempt ${job.attempts + 1} of ${job.maxAttempts} at ${job.runAt.toISOString()}`;
}
