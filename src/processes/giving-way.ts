// SQLite has one writer, so a step keeps a `cancel` out while it runs. The runner lets it in between two steps.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../actions/core';

const LONGEST_RUN_MS = 50;
// Twice as long as a writer in another OS process waits before it asks for the lock again.
const PAUSE_MS = 10;

const cancels = new Set<{ core: Core; id: string; ended: Promise<unknown> }>();

/** Makes `cancel` known to this runtime's runners, from before its first statement. */
export function announced<T>(core: Core, id: string, cancel: Promise<T>): Promise<T> {
  const entry = { core, id, ended: cancel.catch(() => undefined) };
  cancels.add(entry);
  return cancel.finally(() => cancels.delete(entry));
}

/** For a runner that holds no transaction. Resolves to when it last paused, as `pausedAt` was. */
export async function giveWay(core: Core, id: string, pausedAt: number): Promise<number> {
  const pauses = performance.now() - pausedAt > LONGEST_RUN_MS;
  if (pauses) await sleep(PAUSE_MS);
  for (const cancel of [...cancels])
    if (cancel.core === core && cancel.id === id) await cancel.ended;
  return pauses ? performance.now() : pausedAt;
}
