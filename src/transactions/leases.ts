import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../logger';
import { describeError } from '../sanitize/secrets';
import { join, raw, sql, type Sql } from '../sql/sql';
import { detached } from './context';
import type { Database } from './database';

interface Held {
  /** Racing calls for one record hold one token, and the loser must not end the winner's lease. */
  holders: number;
  renewedAt: number;
  /** When it was last seen waiting for the one writer's turn, which is no sign of death. */
  excusedAt?: number;
  onLapse?: () => void;
}

const BEATS_PER_LEASE = 4;
const TOKENS_PER_BEAT = 10_000;
const LEASES_UNTIL_WARNING = 10;
const GRACE_MS = 250;
const KEEP_EXPIRED_MS = 3_600_000;

/**
 * Tells live work from dead. A row starts with `lease_until`; work that lasts is vouched for by
 * heartbeats in `rdux_leases`, a table of their own so that they never wait for the row's lock.
 */
export class Leases {
  private readonly held = new Map<string, Held>();
  private readonly watched = new Set<{ what: string; since: number }>();
  private timer: NodeJS.Timeout | undefined;
  private beating: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    readonly leaseMs: number,
    private readonly log: Log,
  ) {}

  /** The end of a lease that starts now, on the database's clock. */
  get until(): Sql {
    return sql`${this.database.dialect.now} + ${raw(String(this.leaseMs))}`;
  }

  /** `onLapse` is called when the heartbeats have failed for so long that others may take over. */
  hold(token: string, onLapse?: () => void): void {
    const lease = this.held.get(token);
    if (lease) lease.holders++;
    else this.held.set(token, { holders: 1, renewedAt: performance.now(), onLapse });
    this.timer ??= detached(() =>
      setInterval(() => {
        this.tick();
      }, this.leaseMs / BEATS_PER_LEASE).unref(),
    );
  }

  release(token: string): void {
    const lease = this.held.get(token);
    if (lease && --lease.holders === 0) this.held.delete(token);
  }

  /** Warns once if the function that it gives has not been called ten leases after `timeoutMs`. Hold a lease meanwhile. */
  watch(what: string, timeoutMs = 0): () => void {
    const work = { what, since: performance.now() + timeoutMs };
    this.watched.add(work);
    return () => this.watched.delete(work);
  }

  hasLapsed(token: string): boolean {
    const { renewedAt = -Infinity, excusedAt = -Infinity } = this.held.get(token) ?? {};
    return performance.now() - Math.max(renewedAt, excusedAt) > this.leaseMs;
  }

  /** A condition for the rows among `where` whose holder is dead, or undefined if there are none. */
  async findDead(table: Sql, tokenColumn: string, where: Sql): Promise<Sql | undefined> {
    const { database } = this;
    const deadAt = (time: unknown): Sql => sql`${where} and lease_until < ${time} and not exists (
      select 1 from rdux_leases
      where token = ${table}.${raw(tokenColumn)} and renewed_until >= ${time})`;
    const { now } = database.dialect;
    const [found] = await database.rows(
      sql`select ${now} as now from ${table} where ${deadAt(now)} limit 1`,
    );
    if (!found) return undefined;
    if (database.dialect.singleWriter && !database.scope) await this.letHeartbeatsThrough();
    return deadAt(Number(found.now));
  }

  async forgetExpired(): Promise<void> {
    const { database } = this;
    const expired = sql`from rdux_leases where renewed_until < ${database.dialect.now} - ${KEEP_EXPIRED_MS}`;
    const any = await database.rows(sql`select 1 ${expired} limit 1`);
    if (any.length > 0) await database.run(sql`delete ${expired}`);
  }

  async close(): Promise<void> {
    if (this.held.size === 0) this.stopTimer();
    await this.beating;
  }

  /** With one writer, silence may only mean that a long transaction kept the heartbeats out. */
  private async letHeartbeatsThrough(): Promise<void> {
    const awaitWriteLock = (): Promise<void> =>
      this.database.pool.transaction(() => Promise.resolve());
    await awaitWriteLock();
    for (let round = 0; round < 10; round++) {
      await sleep(GRACE_MS);
      const asked = performance.now();
      await awaitWriteLock();
      if (performance.now() - asked < GRACE_MS) return;
    }
  }

  private tick(): void {
    if (this.held.size === 0) this.stopTimer();
    const now = performance.now();
    let due = false;
    for (const [token, lease] of this.held) {
      if (this.hasLapsed(token)) lease.onLapse?.();
      else if (this.beating && this.database.dialect.singleWriter) lease.excusedAt = now;
      due ||= now - lease.renewedAt >= this.leaseMs / BEATS_PER_LEASE;
    }
    if (due) this.beating ??= this.beat().finally(() => (this.beating = undefined));
    this.warnOfOverdue(now);
  }

  private warnOfOverdue(now: number): void {
    const patience = LEASES_UNTIL_WARNING * this.leaseMs;
    for (const work of this.watched) {
      if (now - work.since < patience) continue;
      this.watched.delete(work);
      this.log.warn(
        `${work.what} has been running for over ${patience} ms, and may never end. \`timeoutMs\` sets a limit.`,
      );
    }
  }

  private async beat(): Promise<void> {
    let renewing: [string, Held][] = [];
    let sentAt = 0;
    try {
      await this.database.pool.runUrgently(() => {
        sentAt = performance.now();
        renewing = [...this.held]
          .sort(([, a], [, b]) => a.renewedAt - b.renewedAt)
          .slice(0, TOKENS_PER_BEAT);
        if (renewing.length === 0) return raw('select 1');
        const rows = renewing.map(([token]) => sql`(${token}, ${this.until})`);
        return sql`insert into rdux_leases (token, renewed_until) values ${join(rows)}
          on conflict (token) do update set renewed_until = excluded.renewed_until`;
      });
      for (const [, lease] of renewing) lease.renewedAt = sentAt;
    } catch (error) {
      this.log.warn(`A heartbeat failed: ${describeError(error).message}`);
    }
  }

  private stopTimer(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
