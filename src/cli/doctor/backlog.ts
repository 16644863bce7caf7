// Tells a queue that no worker takes from one that a worker is behind with.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../../actions/core';
import { dueIn, headsOf, type Queues } from '../../delivery/queues';
import { OVERDUE_AFTER_MS } from '../../processes/standing';
import { raw, sql, type Sql } from '../../sql/sql';
import { reading } from '../inspection';

/** The first of a queue. */
export interface First {
  queue: string;
  id: string;
  dueAt: number;
  isOverdue: boolean;
}

/** Work that a worker has in hand. */
export type Taken = Pick<First, 'queue' | 'dueAt'>;

interface Backlog {
  queues: Queues;
  running: () => Promise<Taken[]>;
  /** Whether a worker that has `taken` can be expected to come to `first`. */
  leadsTo: (taken: Taken, first: First) => boolean;
  isUnknown: (queue: string) => boolean;
}

// A little longer than a worker's default poll.
const SECOND_LOOK_MS = 1200;

/** The queues that are overdue, or unknown to the app, and at which no worker is seen. */
export async function untakenQueues(
  core: Core,
  { queues, running, leadsTo, isUnknown }: Backlog,
): Promise<First[]> {
  const look = (): Promise<[First[], Taken[]]> =>
    reading(core, async () => [await firstsOf(core, queues), await running()]);
  const without = (firsts: First[], taken: Taken[]): First[] =>
    firsts.filter((first) => {
      // Being busy with other work is no sign that a worker knows this.
      const relevant = taken.filter(
        ({ queue }) => queue === first.queue || !isUnknown(first.queue),
      );
      return !relevant.some((one) => leadsTo(one, first));
    });

  const [before, runningBefore] = await look();
  const suspects = without(
    before.filter(({ queue, isOverdue }) => isOverdue || isUnknown(queue)),
    runningBefore,
  );
  if (suspects.length === 0) return [];
  // Quick work is seldom caught running, but its queue moves.
  await sleep(SECOND_LOOK_MS);
  const [after, runningAfter] = await look();
  const moved = before.filter(
    (first) => !after.some(({ id, dueAt }) => id === first.id && dueAt === first.dueAt),
  );
  return without(suspects, [...runningAfter, ...moved]);
}

/** A condition for the rows of `table` whose holder was alive at `time`. */
export function isHeldAt(table: string, tokenColumn: string, time: Sql): Sql {
  return sql`(lease_until >= ${time} or exists (select 1 from rdux_leases
    where token = ${raw(`${table}.${tokenColumn}`)} and renewed_until >= ${time}))`;
}

async function firstsOf({ database }: Core, queues: Queues): Promise<First[]> {
  const firsts: First[] = [];
  for (const { queue, wait } of await headsOf(database, queues)) {
    const from = dueIn(database, queues, queue, { within: Math.max(wait, 0) });
    const [row] = await database.rows(sql`select id, ${raw(queues.time)} as due ${from} limit 1`);
    const isOverdue = -wait > OVERDUE_AFTER_MS;
    if (row) firsts.push({ queue, id: row.id as string, dueAt: Number(row.due), isOverdue });
  }
  return firsts;
}
