import { sleep } from '../support/helpers';

/** Longer than the backoff of an action that has had many attempts. */
const PATIENCE_MS = 90_000;
/** Beyond any sleep or short deadline, and well before the deadline that is never meant to come. */
const SOON_MS = 600_000;

async function workLeft({ db, runtime }) {
  // One statement, since work moves from table to table.
  const unfinished = await db.unionAll([
    db('rdux_actions').where({ status: 'running' }).select('id'),
    db('rdux_jobs').whereIn('status', ['running', 'pending']).select('id'),
    db('rdux_processes').where({ status: 'running' }).select('id'),
    db('rdux_processes')
      .where({ status: 'waiting', erased_at: null })
      .where('wake_at', '<', Date.now() + SOON_MS)
      .select('id'),
  ]);
  return (await runtime.consumers.list()).reduce((sum, { lag }) => sum + lag, unfinished.length);
}

/** Waits for as long as the workers get on. What they never finish is for the checks to find. */
export async function settle(run) {
  for (
    let least = Infinity, since = Date.now();
    Date.now() - since < PATIENCE_MS;
    await sleep(200)
  ) {
    const left = await workLeft(run);
    if (left === 0) return;
    if (left < least) [least, since] = [left, Date.now()];
  }
}
