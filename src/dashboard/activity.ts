import { firstIdAt, timeOfId } from '../sql/ids';
import { join, raw, sql, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

export interface Bucket {
  since: Date;
  until: Date;
  ok: number;
  failed: number;
  /** One of the numbers is not an exact count. */
  estimated: boolean;
}

// No bucket reads more than a few times this many rows, so the cost stays put as the table grows.
const SAMPLE = 100;

/**
 * Successes (top-level) and failures in each span of time. A quiet span is counted. In a busy one,
 * successes are the distance between its first and last commit numbers, and failures are scaled
 * from how long its first few took to come.
 */
export async function activity(
  database: Database,
  spanMs: number,
  count: number,
): Promise<Bucket[]> {
  const end = Math.ceil((Date.now() + 1) / spanMs) * spanMs;
  const spans = Array.from({ length: count }, (_, index) => ({
    since: new Date(end - (count - index) * spanMs),
    until: new Date(end - (count - index - 1) * spanMs),
  }));
  const rows = await database.rows(sql`${join(spans.map(measure), ' union all ')} order by slot`);
  return spans.map((span, index) => {
    const { ok, low, high, failed, first, nth, last } = rows[index] ?? {};
    const bucket = { ...span, ok: Number(ok), failed: Number(failed), estimated: false };
    if (bucket.ok === SAMPLE) bucket.ok += Math.max(Number(high) - Number(low), 0);
    if (bucket.failed === SAMPLE) {
      const [from, sampled, to] = [first, nth, last].map((id) =>
        timeOfId(id as string).getTime(),
      ) as [number, number, number];
      bucket.failed = Math.round((SAMPLE * (to - from + 1)) / (sampled - from + 1));
    }
    return { ...bucket, estimated: bucket.ok > SAMPLE || bucket.failed > SAMPLE };
  });
}

function measure({ since, until }: Pick<Bucket, 'since' | 'until'>, slot: number): Sql {
  const within = sql`id >= ${firstIdAt(since)} and id < ${firstIdAt(until)}`;
  const limit = raw(`limit ${SAMPLE}`);
  const successes = (order: string): Sql => sql`(select commit_order from rdux_actions
    where ${within} and commit_order + 0 is not null order by id ${raw(order)} ${limit})`;
  const failures = sql`select id from rdux_actions where status = 'failed' and status <> 'ok' and ${within}`;
  return sql`select ${raw(String(slot))} as slot, ok, low, failed,
      case when ok = ${raw(String(SAMPLE))} then (select min(commit_order) from ${successes('desc')} as newest) end as high,
      (${failures} order by id limit 1) as first,
      (${failures} order by id limit 1 offset ${raw(String(SAMPLE - 1))}) as nth,
      (${failures} order by id desc limit 1) as last
    from (select count(*) as ok, min(commit_order) as low from ${successes('asc')} as oldest) as successes,
      (select count(*) as failed from (${failures} order by id ${limit}) as sample) as failures`;
}

interface FrequentFailure {
  name: string;
  error: string;
  count: number;
}

export const FAILURES_SAMPLED = 200;

export async function frequentFailures(
  database: Database,
  since: Date,
): Promise<FrequentFailure[]> {
  const rows = await database.rows(sql`select name, error, count(*) as count from (
      select name, error ->> 'message' as error from rdux_actions
      where status = 'failed' and status <> 'ok' and id >= ${firstIdAt(since)}
      order by id desc limit ${FAILURES_SAMPLED}
    ) as latest group by name, error order by count desc, name limit 8`);
  return rows.map(({ name, error, count }) => ({
    name: name as string,
    error: (error as string | null) ?? 'Declined by the app',
    count: Number(count),
  }));
}
