import { jobQueues, queuesHere } from '../../jobs/store';
import { hasStatus } from '../../sql/conditions';
import { raw, sql } from '../../sql/sql';
import { reading, readRows } from '../inspection';
import { counted } from '../terminal';
import { isHeldAt, untakenQueues, type Taken } from './backlog';
import { hint, problem, START_WORKER, type Finding, type Subject } from './check';

export async function checkJobs({ engine, hasDefinitions }: Subject): Promise<Finding[]> {
  const { core, delivery } = engine;
  const { database } = core;
  await reading(core, () => core.schema.verify());
  const queues = jobQueues(core);
  const isUnknown = (queue: string): boolean =>
    hasDefinitions && !queuesHere(delivery).includes(queue);

  const running = async (): Promise<Taken[]> => {
    const isHeld = isHeldAt('rdux_jobs', 'lease_token', database.dialect.now);
    const rows = await database.rows(sql`select ${raw(queues.queue)} as queue, min(run_at) as due
      from rdux_jobs where ${hasStatus(['running'], 'done')} and ${isHeld} group by kind, name`);
    return rows.map(({ queue, due }) => ({ queue: queue as string, dueAt: Number(due) }));
  };
  const untaken = await untakenQueues(core, {
    queues,
    running,
    isUnknown,
    // A worker takes the most overdue first, so one that took a later job has passed this queue over.
    leadsTo: (taken, first) => taken.queue === first.queue || taken.dueAt <= first.dueAt,
  });
  const findings = untaken.map(({ queue, dueAt }) => {
    const what = `the ${queue.replace(' ', " '")}'`;
    return isUnknown(queue)
      ? problem(
          `Jobs wait for ${what}, which the app does not register.`,
          'List it in `register`, under that name, for the worker that should run them.',
        )
      : problem(
          `No worker is taking the jobs of ${what}. The first was due at ${new Date(dueAt).toISOString()}.`,
          START_WORKER,
        );
  });

  const dead = await readRows(
    core,
    sql`select name, count(*) as count from rdux_jobs where ${hasStatus(['dead'], 'done')}
      group by name order by name`,
  );
  return findings.concat(
    dead.map(({ name, count }) =>
      hint(
        `'${name as string}' has ${counted(Number(count), 'dead job')}.`,
        'Mend the cause, then retry in the dashboard or with `runtime.jobs.retry(id)`.',
      ),
    ),
  );
}
