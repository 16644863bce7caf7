import type { Delivery } from '../delivery/delivery';
import { Loop } from '../delivery/loop';
import { dueIn, type Head } from '../delivery/queues';
import type { Logger } from '../logger';
import { describeError } from '../sanitize/secrets';
import { hasStatus } from '../sql/conditions';
import { oneOf, sql, type Row, type Sql } from '../sql/sql';
import { runJob } from './runner';
import { claimJob, dueAmong, headsHere, jobQueues, queuesHere, runnableHere } from './store';
import { jobsTable, type StoredJob } from './table';

/** An outside queue, as `bullmq()` makes one. It carries ids only: the job stays in the database. */
export interface JobQueue {
  open(host: { concurrency: number; logger: Logger; run: (id: string) => Promise<void> }): {
    add(jobs: { id: string; attempts: number }[]): Promise<void>;
    /** Leaves waiting jobs to other workers. */
    pause(): void;
    close(): Promise<void>;
  };
}

// An outside queue holds at most this many of the oldest due jobs of a name, so resending stays cheap.
const RELAY_WINDOW = 1000;
const PAUSE_MS = 20;
const LONGEST_RESEND_MS = 5000;

/** Runs due jobs: straight from the table, or by way of an outside queue. */
export class JobWorker {
  private readonly running = new Map<Promise<unknown>, AbortController>();
  private readonly outside: ReturnType<JobQueue['open']> | undefined;
  private readonly loop: Loop;
  private stopping = false;
  private onlyDue: { head: Head; until: number } | undefined;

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

  /** It takes only as many as it has room for now: on better-sqlite3 they end before the next is claimed. */
  private async fill(): Promise<number> {
    const { core } = this.delivery;
    for (let free = this.concurrency - this.running.size; free > 0 && !this.stopping; free--) {
      // A read first, so that an idle worker never takes SQLite's write lock.
      const heads = await this.heads();
      const { wait = Infinity } = heads[0] ?? {};
      if (wait > 0) return Math.min(wait, this.pollMs);
      let job: StoredJob | undefined;
      for (const { queue } of heads.filter((head) => head.wait <= 0))
        job ??= await claimJob(core, dueIn(core.database, jobQueues(core), queue));
      if (!job) {
        // Another worker has it, or it is locked.
        this.onlyDue = undefined;
        return PAUSE_MS;
      }
      void this.track((abort) => runJob(this.delivery, job, abort));
    }
    return this.pollMs;
  }

  /** While one queue alone has due jobs, there is no need to look before each claim. */
  private async heads(): Promise<Head[]> {
    if (this.onlyDue && performance.now() < this.onlyDue.until) return [this.onlyDue.head];
    const heads = await headsHere(this.delivery);
    const [head, ...others] = heads.filter(({ wait }) => wait <= 0);
    this.onlyDue =
      head && others.length === 0 ? { head, until: performance.now() + PAUSE_MS } : undefined;
    return heads;
  }

  /** Whether a job is due or running, or has a retry `within` that time. */
  async isBusy(within: number): Promise<boolean> {
    const { delivery } = this;
    const { core } = delivery;
    const { database } = core;
    if ((await headsHere(delivery)).some(({ wait }) => wait <= 0)) return true;
    const retries = dueIn(database, jobQueues(core), queuesHere(delivery), {
      within,
      and: 'attempts > 0',
    });
    const running = sql`from rdux_jobs where ${hasStatus(['running'], 'done')} and ${runnableHere(delivery)}`;
    // In one statement, or a job that fails between two would be seen by neither.
    const rows = await database.rows(
      sql`select 1 where exists (select 1 ${running}) or exists (select 1 ${retries})`,
    );
    return rows.length > 0;
  }

  private async runById(id: string): Promise<void> {
    if (this.stopping) return;
    await this.track(async (abort) => {
      const { core } = this.delivery;
      const job = await claimJob(
        core,
        dueAmong(core, sql`id = ${id} and ${runnableHere(this.delivery)}`),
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
    const resendMs = Math.min(leases.leaseMs, LONGEST_RESEND_MS);
    const due: Sql = sql`status = 'pending' and run_at <= ${now}`;
    const heads = await headsHere(this.delivery);
    const rows: Row[] = [];
    for (const { queue } of heads.filter(({ wait }) => wait <= 0)) {
      const oldest = sql`select * ${dueIn(database, jobQueues(core), queue)} limit ${RELAY_WINDOW}`;
      const unsent = sql`select * from (${oldest}) as oldest
        where relayed_at is null or relayed_at < ${now} - ${resendMs}`;
      if (rows.length < RELAY_WINDOW) rows.push(...(await database.rows(unsent)));
    }
    if (rows.length === 0) {
      const { wait = Infinity } = heads.find((head) => head.wait > 0) ?? {};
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
