import type { Core } from '../actions/core';
import { ConsumerLeader } from '../consumers/leader';
import type { Delivery } from '../delivery/delivery';
import { runJob } from '../jobs/runner';
import { claimJob, dueAmong, runnableHere } from '../jobs/store';
import { recoverProcesses, TIMERS } from '../processes/recovery';
import { positionOf, processesTable } from '../processes/table';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { raw, sql } from '../sql/sql';
import { refuseOptions } from '../validation';

/**
 * Runs every pending job once, delayed ones too, ends the processes' sleeps and backoffs, and lets the
 * consumers catch up. It goes on with
 * the work that this makes due, throws what a handler throws, and resolves to the number of jobs run.
 *
 * @example
 * await runtime.perform(signUp, { email });
 * await runJobs(runtime);
 */
export async function runJobs(runtime: Runtime, ...extra: never[]): Promise<number> {
  refuseOptions(extra[0], 'runJobs');
  const { delivery, core, processes } = engineOf(runtime);
  const { database } = core;
  await database.run(
    sql`update rdux_jobs set run_at = ${database.dialect.now} - 1 where status = 'pending'`,
  );
  await core.schema.verify();
  await hurryProcesses(core);
  for (let count = 0; ;) {
    await catchUp(delivery);
    const job = await claimJob(core, dueAmong(core, runnableHere(delivery)));
    if (!job && (await recoverProcesses(core, processes)) === 0) return count;
    if (!job) continue;
    count++;
    const thrown = await runJob(delivery, job);
    if (thrown) throw thrown.error;
  }
}

/** A deadline stays as it is, so that a test can still send the signal. */
async function hurryProcesses({ database, schema }: Core): Promise<void> {
  const rows = schema.isCurrent
    ? await database.rows(processesTable.select(raw(TIMERS.where)))
    : [];
  for (const row of rows.map(processesTable.parse)) {
    if (row.steps[positionOf(row)]?.bySignal) continue;
    await database.run(processesTable.update({ wakeAt: 0 }, sql`id = ${row.id}`));
  }
}

async function catchUp(delivery: Delivery): Promise<void> {
  for (let again = true; again;) {
    again = false;
    for (const consumer of delivery.consumers.all()) {
      const leader = new ConsumerLeader(delivery, consumer);
      try {
        while ((await leader.step()) !== Infinity) {
          if (leader.failure) throw leader.failure.thrown;
        }
      } finally {
        await leader.resign();
      }
      // What it did may have made events for a consumer before it.
      again ||= leader.hasDelivered;
    }
  }
}
