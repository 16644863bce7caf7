import { readState } from '../invariants/state';
import { LEASE_MS, clock } from './clock';

const MOST_ROUNDS = 8;
// A deadline that is further off is not waited for.
const HORIZON_MS = 2 * LEASE_MS;

const live = (rows) => rows.filter(({ pruned }) => !pruned);
const withStatus = (rows, ...statuses) => live(rows).filter((row) => statuses.includes(row.status));

/** Lets time pass, with a worker, until rdux has nothing left to do by itself. Gives the state. */
export async function settle(stage, outcomes) {
  for (let round = 0; ; round++) {
    await stage.traffic.idle();
    const state = await readState({ db: stage.db, captures: stage.captures });
    const { actions, processes, jobs } = state;
    const hasJobs = withStatus(jobs, 'pending', 'running').length > 0;
    const isBusy =
      hasJobs ||
      withStatus([...actions, ...processes], 'running').length > 0 ||
      withStatus(processes, 'waiting').some(
        ({ wake_at, erased_at }) => !erased_at && (wake_at ?? Infinity) <= clock.now + HORIZON_MS,
      );
    if (!isBusy || round === MOST_ROUNDS) return state;
    await stage.letLeasePass();
    outcomes.push(await stage.call(hasJobs ? 'work' : 'recover', stage.callers.operator));
  }
}

/** What a careful operator would do next, as `[operation, subject]`. */
export function chores({ actions, processes, jobs }) {
  const unerased = (rows, ...statuses) =>
    withStatus(rows, ...statuses).filter(({ erased_at }) => !erased_at);
  const own = actions.filter(
    ({ kind, process_id, name }) => !kind && !process_id && name !== 'wrapper',
  );
  const retried = new Set(withStatus(own, 'ok').map(({ retry_of }) => retry_of));
  const hasDeadJob = new Set(withStatus(jobs, 'dead').map(({ action_id }) => action_id));
  const firstAttempts = unerased(own, 'failed', 'interrupted').map((one) => one.retry_of ?? one.id);
  return [
    ...withStatus(jobs, 'dead').map(({ id }) => ['retry the job', { jobId: id }]),
    ...unerased(own, 'pending').map(({ id }) => ['run', { id }]),
    ...[...new Set(firstAttempts)]
      .filter((id) => !retried.has(id) && !hasDeadJob.has(id))
      .map((id) => ['retry', { id }]),
    ...unerased(processes, 'failed', 'stuck').map(({ id }) => ['resume', { processId: id }]),
    ...unerased(processes, 'waiting').map(({ id, name }) => [
      name === 'waiting' ? 'supply' : 'signal',
      { processId: id },
    ]),
    // Nothing else can end these.
    ...withStatus(processes, 'waiting', 'stuck')
      .filter(({ erased_at }) => erased_at)
      .map(({ id }) => ['cancel', { processId: id }]),
  ];
}
