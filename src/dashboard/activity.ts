import { firstIdAt, timeOfId } from '../sql/ids';
import { join, literal, raw, sql, type Row, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

export interface Bucket {
  since: Date;
  until: Date;
  ok: number;
  failed: number;
  cancelled: number;
  /** One of the numbers is not an exact count. */
  estimated: boolean;
}

// No bucket reads more than a few times this many rows, so the cost stays put as the table grows.
const SAMPLE = 100;

/**
 * Successes (top-level), failures and cancelled actions in each span of time. A quiet span is counted.
 * In a busy one, successes are the distance between its first and last commit numbers, and the others
 * are scaled from how long its first few took to come.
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
    const row = rows[index] ?? {};
    const unsampled = Number(row.ok) === SAMPLE ? Number(row.high) - Number(row.low) : 0;
    const counts = {
      ok: Number(row.ok) + Math.max(unsampled, 0),
      failed: scaled(row, 'failed'),
      cancelled: scaled(row, 'cancelled'),
    };
    return { ...span, ...counts, estimated: Math.max(...Object.values(counts)) > SAMPLE };
  });
}

type Sampled = 'failed' | 'cancelled';

function scaled(row: Row, status: Sampled): number {
  if (Number(row[status]) < SAMPLE) return Number(row[status]);
  const timeOf = (which: string): number => timeOfId(row[`${status}_${which}`] as string).getTime();
  const from = timeOf('first');
  return Math.round((SAMPLE * (timeOf('last') - from + 1)) / (timeOf('nth') - from + 1));
}

/** The columns that `scaled` reads. */
function sample(status: Sampled, within: Sql): Sql {
  const ids = sql`select id from rdux_actions where status = ${literal(status)} and status <> 'ok' and ${within}`;
  return sql`(select count(*) from (${ids} order by id ${raw(`limit ${SAMPLE}`)}) as sample) as ${raw(status)},
    (${ids} order by id limit 1) as ${raw(`${status}_first`)},
    (${ids} order by id limit 1 offset ${raw(String(SAMPLE - 1))}) as ${raw(`${status}_nth`)},
    (${ids} order by id desc limit 1) as ${raw(`${status}_last`)}`;
}

function measure({ since, until }: Pick<Bucket, 'since' | 'until'>, slot: number): Sql {
  const within = sql`id >= ${firstIdAt(since)} and id < ${firstIdAt(until)}`;
  const limit = raw(`limit ${SAMPLE}`);
  const successes = (order: string): Sql => sql`(select commit_order from rdux_actions
    where ${within} and commit_order + 0 is not null order by id ${raw(order)} ${limit})`;
  return sql`select ${raw(String(slot))} as slot, ok, low,
      case when ok = ${raw(String(SAMPLE))} then (select min(commit_order) from ${successes('desc')} as newest) end as high,
      ${sample('failed', within)}, ${sample('cancelled', within)}
    from (select count(*) as ok, min(commit_order) as low from ${successes('asc')} as oldest) as successes`;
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
