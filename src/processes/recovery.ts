// Taking up the processes that no one is running: those whose runner has died, and those whose time has come.
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Registry } from '../actions/registry';
import { dueIn, headsOf, type Queues } from '../delivery/queues';
import { oneOf, sql, type Sql } from '../sql/sql';
import { ProcessRun } from './process-run';
import { logStop } from './step-loop';
import { findDeadProcesses } from './table';
import { goOn } from './take-over';
import type { Process } from './types';

/** The processes of one definition that can be taken up. */
export interface Line {
  definition: Process;
  /** The end of a `select` of them, in order. */
  from: Sql;
}

export const TIMERS: Queues = {
  table: 'rdux_processes',
  index: 'rdux_processes_wake',
  queue: 'name',
  time: 'wake_at',
  where: `status = 'waiting' and wake_at is not null`,
};

const RECOVERED_AT_ONCE = 4;

export async function deadLines(core: Core, definitions: Registry<Process>): Promise<Line[]> {
  const names = definitions.all().map(({ name }) => name);
  if (names.length === 0) return [];
  const dead = await findDeadProcesses(core, sql`erased_at is null and ${oneOf('name', names)}`);
  const rows = dead
    ? await core.database.rows(sql`select distinct name from rdux_processes where ${dead}`)
    : [];
  return rows.map(({ name }) => ({
    definition: definitions.get(name as string),
    from: sql`from rdux_processes where ${dead} and name = ${name} order by id`,
  }));
}

/** Each with the milliseconds until its first is due, soonest first. */
export async function timerLines(
  { database, schema }: Core,
  definitions: Registry<Process>,
): Promise<(Line & { wait: number })[]> {
  if (!schema.isCurrent || definitions.all().length === 0) return [];
  return (await headsOf(database, TIMERS)).flatMap(({ queue, wait }) => {
    const definition = definitions.find(queue);
    return definition ? { definition, wait, from: dueIn(database, TIMERS, queue) } : [];
  });
}

/** Claims the first in the line, and sets it going. Undefined where there is none to be had. */
export async function takeUp(
  core: Core,
  { definition, from }: Line,
): Promise<{ ended: Promise<unknown> } | undefined> {
  const run = new ProcessRun(core, definition, {}, currentCaller(core)?.signal);
  const first = sql`id = (select id ${from} limit 1 ${core.database.dialect.skipLocked})`;
  if (run.stopping?.aborted || !(await run.claim(first))) return undefined;
  return {
    ended: run.holdingLease(() => goOn(run, false)).catch((error: unknown) => logStop(run, error)),
  };
}

/** Takes up all that there are now, and counts them. */
export async function recoverProcesses(
  core: Core,
  definitions: Registry<Process>,
): Promise<number> {
  const due = (await timerLines(core, definitions)).filter(({ wait }) => wait <= 0);
  const lines = [...(await deadLines(core, definitions)), ...due];
  let count = 0;
  const work = async (): Promise<void> => {
    for (const line of lines) {
      for (let taken; (taken = await takeUp(core, line));) {
        count++;
        await taken.ended;
      }
    }
  };
  const lanes = Array.from({ length: RECOVERED_AT_ONCE }, work);
  await Promise.allSettled(lanes);
  await Promise.all(lanes);
  return count;
}
