import { randomUUID } from 'node:crypto';
import type { Core } from '../actions/core';
import { actionsTable, brokeOff, latestAttempt, type StoredAction } from '../actions/table';
import type { Delivery } from '../delivery/delivery';
import { headsOf, type Head, type Queues } from '../delivery/queues';
import type { StoredError } from '../record';
import { hasStatus } from '../sql/conditions';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import { findById } from '../sql/table';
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

export function jobQueues({ schema }: Core): Queues {
  return {
    table: 'rdux_jobs',
    index: schema.isCurrent ? 'rdux_jobs_queue' : undefined,
    queue: `(kind || ' ' || name)`,
    time: schema.isCurrent ? '(run_at + 0)' : 'run_at',
    where: `status = 'pending'`,
  };
}

/** The queues whose code is registered here. */
export function queuesHere({ core, reactors }: Delivery): string[] {
  return [
    ...reactors.all().map(({ name }) => `reactor ${name}`),
    ...core.actions.all().map(({ name }) => `action ${name}`),
  ];
}

export async function headsHere(delivery: Delivery): Promise<Head[]> {
  const { core } = delivery;
  const heads = await headsOf(core.database, jobQueues(core));
  const own = new Set(queuesHere(delivery));
  return heads.filter(({ queue }) => own.has(queue));
}

/** The end of a `select` of the due jobs among these, oldest first. */
export function dueAmong({ database }: Core, among: Sql): Sql {
  return sql`from rdux_jobs where status = 'pending' and run_at <= ${database.dialect.now} and ${among} order by run_at`;
}

/** The attempt is counted here, so that a job that kills its process still runs out of them. */
export async function claimJob(
  { database, leases }: Core,
  from: Sql,
): Promise<StoredJob | undefined> {
  const claim = jobsTable.update(
    {
      status: 'running',
      attempts: raw('attempts + 1'),
      leaseToken: randomUUID(),
      leaseUntil: leases.until,
    },
    sql`id = (select id ${from} limit 1 ${database.dialect.skipLocked})`,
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

/** Gives the job back, and its attempt with it. */
export async function postponeJob(
  { database }: Core,
  job: StoredJob,
  waitMs: number,
): Promise<void> {
  const runAt = sql`${database.dialect.now} + ${Math.ceil(waitMs)}`;
  await database.run(
    jobsTable.update(
      { status: 'pending', attempts: job.attempts - 1, runAt, leaseToken: null, relayedAt: null },
      sql`id = ${job.id} and lease_token = ${job.leaseToken}`,
    ),
  );
}

/** For jobs that have nothing left to work on. One that is running finds that out itself. */
export function closingJobs(among: Sql): Sql {
  return jobsTable.update(
    { status: 'done', finishedAt: new Date() },
    sql`${among} and status in ('pending', 'dead')`,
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
    const isDone = job.kind === 'action' && (await standingOfJob(core, job)) === 'settled';
    await settleJob(core, job, isDone ? undefined : { error, waitMs });
  }
  return jobs.length;
}

/** The records, not the job, say how far an enqueued action has got. */
export async function standingOfJob(
  core: Core,
  { actionId }: Pick<StoredJob, 'actionId'>,
): Promise<StoredAction | 'running' | 'settled'> {
  const subject = await findById(core.database, actionsTable, actionId);
  if (!subject || subject.erasedAt || subject.retriedBy) return 'settled';
  if (subject.status === 'pending') return subject;
  const latest = brokeOff(subject) ? await latestAttempt(core, subject) : subject;
  if (latest.status === 'running') return 'running';
  return brokeOff(latest) ? subject : 'settled';
}
