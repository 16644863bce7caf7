import type { Delivery } from '../delivery/delivery';
import { Loop } from '../delivery/loop';
import type { Logger } from '../logger';
import { describeError } from '../sanitize/secrets';
import { oneOf, sql, type Sql } from '../sql/sql';
import { runJob } from './runner';
import { claimJob, runnableHere, timeToNextJob } from './store';
import { jobsTable } from './table';

/** An outside queue, as `bullmq()` makes one. It carries ids only: the job stays in the database. */
export interface JobQueue {
  open(host: { concurrency: number; logger: Logger; run: (id: string) => Promise<void> }): {
    add(jobs: { id: string; attempts: number }[]): Promise<void>;
    /** Leaves waiting jobs to other workers. */
    pause(): void;
    close(): Promise<void>;
  };
}

// An outside queue holds at most this many of the oldest due jobs, so resending stays cheap.
const RELAY_WINDOW = 1000;
const PAUSE_MS = 20;
const LONGEST_RESEND_MS = 5000;

/** Runs due jobs: straight from the table, or by way of an outside queue. */
export class JobWorker {
  private readonly running = new Map<Promise<unknown>, AbortController>();
  private readonly outside: ReturnType<JobQueue['open']> | undefined;
  private readonly loop: Loop;
  private stopping = false;

  constructor(
    private readonly delivery: Delivery,
    private readonly concurrency: number,
    private readonly pollMs: number,
    queue: JobQueue | undefined,
  ) {
    const { log, schema } = delivery.core;
    this.outside = queue?.open({ concurrency, logger: log, run: (id) => this.runById(id) });
    this.loop = new Loop('Fetching jobs', log, async () => {
      await schema.verify();
      return this.outside ? this.relay() : this.fill();
    });
  }

  wake(): void {
    this.loop.wake();
  }

  abort(reason: unknown): void {
    for (const controller of this.running.values()) controller.abort(reason);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    this.outside?.pause();
    await this.loop.stop();
    while (this.running.size > 0) await Promise.all(this.running.keys());
    await this.outside?.close();
  }

  private async fill(): Promise<number> {
    const { core } = this.delivery;
    if (this.running.size >= this.concurrency) return this.pollMs;
    const among = runnableHere(this.delivery);
    // A read first, so that an idle worker never takes SQLite's write lock.
    const wait = await timeToNextJob(core, among);
    if (wait > 0) return Math.min(wait, this.pollMs);
    while (this.running.size < this.concurrency && !this.stopping) {
      const job = await claimJob(core, among);
      // Another worker has it, or it is locked.
      if (!job) return PAUSE_MS;
      void this.track((abort) => runJob(this.delivery, job, abort));
    }
    return 0;
  }

  private async runById(id: string): Promise<void> {
    if (this.stopping) return;
    await this.track(async (abort) => {
      const job = await claimJob(
        this.delivery.core,
        sql`id = ${id} and ${runnableHere(this.delivery)}`,
      );
      if (job) await runJob(this.delivery, job, abort);
    });
  }

  private track(task: (abort: AbortController) => Promise<unknown>): Promise<unknown> {
    const abort = new AbortController();
    const done = task(abort)
      .catch((error: unknown) => {
        this.delivery.core.log.error(
          `A job is left to be recovered: ${describeError(error).message}`,
        );
      })
      .finally(() => {
        this.running.delete(done);
        this.wake();
      });
    this.running.set(done, abort);
    return done;
  }

  /** A job that is still due after a while is sent again, in case the queue has lost it. */
  private async relay(): Promise<number> {
    const { core } = this.delivery;
    const { database, leases } = core;
    const { now } = database.dialect;
    const among = runnableHere(this.delivery);
    const resendMs = Math.min(leases.leaseMs, LONGEST_RESEND_MS);
    const due: Sql = sql`status = 'pending' and run_at <= ${now}`;
    const rows = await database.rows(sql`select * from (
        select * from rdux_jobs where ${due} and ${among} order by run_at limit ${RELAY_WINDOW}
      ) as oldest where relayed_at is null or relayed_at < ${now} - ${resendMs}`);
    if (rows.length === 0) {
      const wait = await timeToNextJob(core, sql`${among} and relayed_at is null`);
      return Math.min(Math.max(wait, PAUSE_MS), this.pollMs, resendMs);
    }
    const jobs = rows.map(jobsTable.parse).map(({ id, attempts }) => ({ id, attempts }));
    const these = oneOf(
      'id',
      jobs.map(({ id }) => id),
    );
    await database.run(
      jobsTable.update(
        { relayedAt: now },
        sql`id in (select id from rdux_jobs where ${due} and ${these} ${database.dialect.skipLocked})`,
      ),
    );
    await this.outside?.add(jobs);
    return PAUSE_MS;
  }
}
