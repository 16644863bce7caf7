import { setMaxListeners } from 'node:events';
import { asCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Registry } from '../actions/registry';
import { Loop } from '../delivery/loop';
import { dueIn } from '../delivery/queues';
import { sql } from '../sql/sql';
import { hasWaits } from './define';
import { deadLines, takeUp, timerLines, TIMERS, type Line } from './recovery';
import { positionOf, processesTable } from './table';
import type { Process } from './types';

interface Running {
  since: number;
  isWoken: boolean;
  controller: AbortController;
}

const PAUSE_MS = 20;

/** Keeps taking up processes, and waits for none of them. */
export class ProcessWorker {
  private readonly running = new Map<Promise<unknown>, Running>();
  private readonly loop: Loop;
  private dead: Line[] = [];
  private nextLookForDead = 0;
  private aborted: { reason: unknown } | undefined;

  constructor(
    private readonly core: Core,
    private readonly definitions: Registry<Process>,
    private readonly concurrency: number,
    private readonly pollMs: number,
  ) {
    this.loop = new Loop('Taking up processes', core.log, () => this.pass());
  }

  wake(): void {
    this.loop.wake();
  }

  abort(reason: unknown): void {
    this.aborted = { reason };
    for (const { controller } of this.running.values()) controller.abort(reason);
  }

  /** Takes up no more. */
  stop(): Promise<void> {
    return this.loop.stop();
  }

  async idle(): Promise<void> {
    while (this.running.size > 0) await Promise.allSettled(this.running.keys());
  }

  /** Runs `task` with a `ctx.signal` of its own, which `abort` reaches. */
  track(task: () => Promise<void>, isWoken: boolean): Promise<void> {
    const controller = new AbortController();
    const { signal } = controller;
    // Each step may leave a listener, and they go with the run.
    setMaxListeners(0, signal);
    if (this.aborted) controller.abort(this.aborted.reason);
    const ended = asCaller(this.core, { signal, inBackground: true }, task).finally(() =>
      this.running.delete(ended),
    );
    this.running.set(ended, { since: performance.now(), isWoken, controller });
    return ended;
  }

  /** Whether a process is due, has been woken here and is running, or has a step's retry `within` that time. */
  async isBusy(within: number): Promise<boolean> {
    const { database } = this.core;
    for (const { definition, wait } of await timerLines(this.core, this.definitions)) {
      if (wait <= 0) return true;
      if (wait > within) break;
      const rows = await database.rows(
        sql`select steps ${dueIn(database, TIMERS, definition.name, { within })}`,
      );
      if (rows.map(processesTable.parse).some((row) => row.steps[positionOf(row)]?.throws))
        return true;
    }
    return [...this.running.values()].some(({ isWoken }) => isWoken);
  }

  private async pass(): Promise<number> {
    const { core, definitions, pollMs } = this;
    const halfLease = core.leases.leaseMs / 2;
    const now = performance.now();
    // One that is slow stops counting, so that a few such can't hold up all the others.
    const fresh = [...this.running.values()].filter(({ since }) => now - since < halfLease);
    let free = this.concurrency - fresh.length;
    if (free <= 0) return Math.min(pollMs, halfLease);

    await core.schema.verify();
    const looksForDead = now >= this.nextLookForDead;
    if (looksForDead) {
      this.dead = await deadLines(core, definitions);
      this.nextLookForDead = now + halfLease;
    }
    const polls = definitions.all().some(hasWaits);
    const timers = polls || looksForDead ? await timerLines(core, definitions) : [];
    const lines: Line[] = [...this.dead, ...timers.filter(({ wait }) => wait <= 0)];
    for (let line; free > 0 && (line = lines.shift());) {
      if (await this.start(line)) {
        free--;
        lines.push(line);
      } else this.dead = this.dead.filter((other) => other !== line);
    }
    const nextTimer = Math.max(timers[0]?.wait ?? Infinity, free > 0 ? PAUSE_MS : 0);
    return Math.min(nextTimer, polls ? pollMs : Infinity, this.nextLookForDead - performance.now());
  }

  /** Resolves once it is known whether there was one to start. */
  private start(line: Line): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const run = async (): Promise<void> => {
        const taken = await takeUp(this.core, line);
        resolve(taken !== undefined);
        await taken?.ended.then(() => this.wake());
      };
      this.track(run, !this.dead.includes(line)).catch(reject);
    });
  }
}
