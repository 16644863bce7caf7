import { ConsumerLeader } from '../consumers/leader';
import type { Delivery } from '../delivery/delivery';
import { runJob } from '../jobs/runner';
import { claimJob, runnableHere } from '../jobs/store';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { sql } from '../sql/sql';

/**
 * Runs every pending job once, delayed ones too, and lets the consumers catch up. It goes on with
 * the work that this makes due, throws what a handler throws, and resolves to the number of jobs run.
 *
 * @example
 * await runtime.perform(signUp, { email });
 * await runJobs(runtime);
 */
export async function runJobs(runtime: Runtime): Promise<number> {
  const { delivery, core } = engineOf(runtime);
  const { database } = core;
  await database.run(
    sql`update rdux_jobs set run_at = ${database.dialect.now} - 1 where status = 'pending'`,
  );
  for (let count = 0; ; count++) {
    await catchUp(delivery);
    const job = await claimJob(core, runnableHere(delivery));
    if (!job) return count;
    const thrown = await runJob(delivery, job);
    if (thrown) throw thrown.error;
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
