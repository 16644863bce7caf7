import { oneOf, sql } from '../database/sql';
import { ConsumerLeader } from '../delivery/consumer-leader';
import type { Delivery } from '../delivery/delivery';
import { runJob } from '../delivery/job-runner';
import { claimJob, runnableHere } from '../delivery/job-store';
import { engineOf } from '../runtime';
import type { Runtime } from '../runtime/types';

/**
 * Runs every pending job once, delayed ones too, and lets the consumers catch up. It goes on with
 * the work that this causes, throws what a handler throws, and resolves to the number of jobs run.
 *
 * @example
 * await runtime.perform(signUp, { email });
 * await runJobs(runtime);
 */
export async function runJobs(runtime: Runtime): Promise<number> {
  const { delivery, core } = engineOf(runtime);
  const { database } = core;
  let count = 0;
  for (;;) {
    await catchUp(delivery);
    const [next] = await database.rows(
      sql`select id from rdux_jobs where status = 'pending' and ${runnableHere(delivery)} order by run_at, id limit 1`,
    );
    if (!next) return count;
    const only = oneOf('id', [next.id]);
    await database.run(
      sql`update rdux_jobs set run_at = ${database.dialect.now} - 1 where ${only}`,
    );
    const job = await claimJob(core, only);
    const thrown = job && (await runJob(delivery, job));
    if (thrown) throw thrown.error;
    count++;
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
