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
// An action with `transaction: false` enters a history when it ends, below what came meanwhile.
const OVERLAP_ENTRIES = 200;

type Statuses = Map<string, ActionRecord['status']>;

/** Gives what is new since `seen`, and notes all that it saw in `now`. */
type Look = (seen: Statuses, now: Statuses) => AsyncGenerator<ActionRecord>;

interface Watch {
  runtime: Runtime;
  filter: ActionFilter;
  startedAt: Date;
}

/** Gives each action that finishes or is stored from now on, until SIGINT or SIGTERM. */
export async function* follow(
  runtime: Runtime,
  filter: ActionFilter,
  shown: ActionRecord[],
  startedAt: Date,
): AsyncGenerator<ActionRecord> {
  const signalled = untilSignalled();
  const watch = { runtime, filter: { ...filter, limit: undefined }, startedAt };
  const look = filter.resource ? lookAtHistory(watch) : await lookAtRecent(watch);
  let seen: Statuses = new Map(shown.map(({ id, status }) => [id, status]));
  while ((await Promise.race([signalled, sleep(POLL_MS)])) === undefined) {
    const now: Statuses = new Map();
    yield* look(seen, now);
    seen = now;
  }
}

async function lookAtRecent({ runtime, filter, startedAt }: Watch): Promise<Look> {
  const earliest = filter.since === undefined ? 0 : toTime(filter.since, 'since').getTime();
  let from = await reach(runtime);
  return async function* (seen, now) {
    const since = new Date(Math.max(from, earliest));
    from = await reach(runtime);
    for await (const action of runtime.actions.iterate({ ...filter, since, order: 'oldest' })) {
      now.set(action.id, action.status);
      if (hasChanged(action, seen) && isFrom(startedAt, action)) yield action;
    }
  };
}

/** A row's latest change may be by an action that was stored long ago, or by a clock that is behind. */
function lookAtHistory({ runtime, filter, startedAt }: Watch): Look {
  return async function* (seen, now) {
    const news: ActionRecord[] = [];
    let old = 0;
    for await (const action of runtime.actions.iterate(filter)) {
      now.set(action.id, action.status);
      if (hasChanged(action, seen) && (old === 0 || isFrom(startedAt, action))) news.push(action);
      else if (++old === OVERLAP_ENTRIES) break;
    }
    yield* news.reverse();
  };
}

function hasChanged({ id, status }: ActionRecord, seen: Statuses): boolean {
  return status !== 'running' && seen.get(id) !== status;
}

function isFrom(time: Date, { finishedAt, createdAt }: ActionRecord): boolean {
  return (finishedAt ?? createdAt) >= time;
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
