import { sleep } from '../support/helpers';

const PATIENCE_MS = 300_000;
/** Beyond any sleep or short deadline, and well before the deadline that is never meant to come. */
const SOON_MS = 600_000;

/** Waits until the workers have nothing left to do. What they never finish is for the checks to find. */
export async function settle({ db, runtime }) {
  const lags = async () => (await runtime.consumers.list()).some(({ lag }) => lag > 0);
  // One statement, since work moves from table to table.
  const unfinished = () =>
    db
      .unionAll([
        db('rdux_actions').where({ status: 'running' }).select('id'),
        db('rdux_jobs').whereIn('status', ['running', 'pending']).select('id'),
        db('rdux_processes').where({ status: 'running' }).select('id'),
        db('rdux_processes')
          .where({ status: 'waiting', erased_at: null })
          .where('wake_at', '<', Date.now() + SOON_MS)
          .select('id'),
      ])
      .then((rows) => rows.length > 0);
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline && ((await unfinished()) || (await lags()))) await sleep(200);
}
