import { TIMERS } from '../../processes/recovery';
import { processesTable } from '../../processes/table';
import { hasStatus } from '../../sql/conditions';
import { sql } from '../../sql/sql';
import { reading, readRows } from '../inspection';
import { counted } from '../terminal';
import { isHeldAt, untakenQueues, type Taken } from './backlog';
import { hint, problem, START_WORKER, type Finding, type Subject } from './check';

export async function checkProcesses({ engine, hasDefinitions }: Subject): Promise<Finding[]> {
  const { core } = engine;
  const { database } = core;
  await reading(core, () => core.schema.verifyCurrent());
  const isUnknown = (name: string): boolean => hasDefinitions && !engine.processes.find(name);

  const running = async (): Promise<Taken[]> => {
    const isHeld = isHeldAt('rdux_processes', 'lease_token', database.dialect.now);
    const rows = await database.rows(sql`select name, min(created_at) as created_at
      from rdux_processes where ${hasStatus(['running'], 'ok')} and ${isHeld} group by name`);
    return rows
      .map(processesTable.parse)
      .map(({ name, createdAt }) => ({ queue: name, dueAt: createdAt.getTime() }));
  };
  const untaken = await untakenQueues(core, {
    queues: TIMERS,
    running,
    isUnknown,
    // One that began after the first was due may be running in a request, and in no worker.
    leadsTo: (taken, first) => taken.queue === first.queue && taken.dueAt <= first.dueAt,
  });
  const findings = untaken.map(({ queue, id, dueAt }) =>
    isUnknown(queue)
      ? problem(
          `Processes named '${queue}' wait for their time, and the app does not register that name.`,
          `List it in \`register\`, or give each up: \`npx rdux cancel ${id} --no-compensate\`.`,
        )
      : problem(
          `No worker is waking the process '${queue}'. ${id} was due at ${new Date(dueAt).toISOString()}.`,
          START_WORKER,
        ),
  );

  const [stuck] = await readRows(
    core,
    sql`select count(*) as count from rdux_processes where ${hasStatus(['stuck'], 'ok')}`,
  );
  const count = Number(stuck?.count);
  if (count === 0) return findings;
  return findings.concat(
    hint(
      `${counted(count, 'process is', 'processes are')} stuck.`,
      'See `npx rdux processes --status stuck`, then resume or cancel each.',
    ),
  );
}
