import { setTimeout as sleep } from 'node:timers/promises';
import type { ActionFilter } from '../history/actions';
import type { ActionRecord } from '../record';
import type { Runtime } from '../runtime/types';
import { toTime } from '../sql/conditions';
import { untilSignalled } from './terminal';

const POLL_MS = 500;
// A record can commit some time after it got its id, so each look reaches back a little.
const OVERLAP_MS = 5000;
const LONGEST_REACH_MS = 600_000;

/** Gives each action that finishes or is stored from now on, until SIGINT or SIGTERM. */
export async function* follow(
  runtime: Runtime,
  filter: ActionFilter,
  shown: ActionRecord[],
  startedAt: Date,
): AsyncGenerator<ActionRecord> {
  const signalled = untilSignalled();
  const earliest = filter.since === undefined ? 0 : toTime(filter.since, 'since').getTime();
  let seen = new Map(shown.map(({ id, status }) => [id, status]));
  let from = await reach(runtime);
  while ((await Promise.race([signalled, sleep(POLL_MS)])) === undefined) {
    const since = new Date(Math.max(from, earliest));
    from = await reach(runtime);
    const now = new Map<string, ActionRecord['status']>();
    for await (const action of runtime.actions.iterate({
      ...filter,
      since,
      order: 'oldest',
      limit: undefined,
    })) {
      const { id, status, finishedAt, createdAt } = action;
      now.set(id, status);
      const isNews = status !== 'running' && (finishedAt ?? createdAt) >= startedAt;
      if (isNews && seen.get(id) !== status) yield action;
    }
    seen = now;
  }
}

/** Back to the oldest action that is still running, whose outcome and children are yet to come. */
async function reach(runtime: Runtime): Promise<number> {
  const now = Date.now();
  const since = new Date(now - LONGEST_REACH_MS);
  const { items } = await runtime.actions.find({
    status: 'running',
    since,
    order: 'oldest',
    limit: 1,
  });
  return Math.min(items[0]?.createdAt.getTime() ?? Infinity, now - OVERLAP_MS);
}
