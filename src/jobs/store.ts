import { randomUUID } from 'node:crypto';
import type { Core } from '../actions/core';
import type { Delivery } from '../delivery/delivery';
import type { StoredError } from '../record';
import { hasStatus } from '../sql/conditions';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import { jobsTable, type StoredJob } from './table';

/** The jobs whose code is registered here. The others are left for a worker that has it. */
export function runnableHere({ core, reactors }: Delivery): Sql {
  const named = (kind: string, definitions: { name: string }[]): Sql =>
    sql`(kind = ${kind} and ${oneOf(
      'name',
      definitions.map(({ name }) => name),
    )})`;
  return sql`(${named('reactor', reactors.all())} or ${named('action', core.actions.all())})`;
}

/** Milliseconds until a pending job is due: 0 or less if one is, and Infinity if there is none. */
export async function timeToNextJob({ database }: Core, among: Sql): Promise<number> {
  const [next] = await database.rows(sql`select run_at - ${database.dialect.now} as wait
    from rdux_jobs where status = 'pending' and ${among} order by run_at limit 1`);
  return next ? Number(next.wait) : Infinity;
}

/** The attempt is counted here, so that a job that kills its process still runs out of them. */
export async function claimJob(
  { database, leases }: Core,
  among: Sql,
): Promise<StoredJob | undefined> {
  const { now, skipLocked } = database.dialect;
  const claim = jobsTable.update(
    {
      status: 'running',
      attempts: raw('attempts + 1'),
      leaseToken: randomUUID(),
      leaseUntil: leases.until,
    },
    sql`id = (select id from rdux_jobs where status = 'pending' and run_at <= ${now} and ${among}
      order by run_at limit 1 ${skipLocked})`,
  );
  const [row] = await database.rows(sql`${claim} returning *`);
  return row && jobsTable.parse(row);
}

/** Does nothing to a job that another worker has taken since. */
export async function settleJob(
  { database }: Core,
  job: StoredJob,
  failure?: { error: StoredError; waitMs: number },
): Promise<void> {
  const again = failure && job.attempts < job.maxAttempts;
  const outcome = again
    ? ({ status: 'pending', runAt: sql`${database.dialect.now} + ${failure.waitMs}` } as const)
    : ({ status: failure ? 'dead' : 'done', finishedAt: new Date() } as const);
  await database.run(
    jobsTable.update(
      { ...outcome, error: failure?.error, leaseToken: null, relayedAt: null },
      sql`id = ${job.id} and lease_token = ${job.leaseToken}`,
    ),
  );
}

/** Frees the jobs of dead workers, and counts them. */
export async function releaseDeadJobs(core: Core): Promise<number> {
  const { database, leases } = core;
  const running = hasStatus(['running'], 'done');
  const dead = await leases.findDead(jobsTable.name, 'lease_token', running);
  if (!dead) return 0;
  const error = {
    name: 'RduxError',
    code: 'LEASE_LOST',
    message: 'Its worker stopped in mid-job.',
  };
  const jobs = (await database.rows(jobsTable.select(dead))).map(jobsTable.parse);
  for (const job of jobs) {
    // Spread out from the second crash on, so that one job that kills its worker stops taking others along.
    const waitMs = job.attempts > 1 ? Math.round(Math.random() * leases.leaseMs) : 0;
    await settleJob(core, job, { error, waitMs });
  }
  return jobs.length;
}
