import { setTimeout as sleep } from 'node:timers/promises';
import { ConsumerLeader } from '../consumers/leader';
import { lastErrorOf, readConsumer } from '../consumers/store';
import type { Delivery, WorkKind } from '../delivery/delivery';
import { Loop } from '../delivery/loop';
import { JobWorker, type JobQueue } from '../jobs/worker';
import { ProcessWorker } from '../processes/worker';
import { describeError } from '../sanitize/secrets';
import { detached } from '../transactions/context';
import { isPositiveInteger, requireArgument } from '../validation';
import type { Engine } from './engine';
import { warningOfOptions } from './no-options';

export interface WorkOptions {
  /** Jobs at a time, and as many processes. Default 5. */
  concurrency?: number;
  /** How often to look for what other processes have committed. Default 1,000. */
  pollMs?: number;
  /** Runs the jobs by way of an outside queue. */
  queue?: JobQueue;
}

export interface Worker {
  /** Takes no more work, and resolves once what is running has finished. */
  stop(): Promise<void>;
  /** Resolves once no job or woken process is due or running, and each consumer has caught up or keeps failing. */
  drain(): Promise<void>;
}

// After this, handlers that are still running are told through `ctx.signal`.
const STOP_GRACE_MS = 5000;
// `drain` sits out a retry that is this close, and gives a consumer's event this many attempts.
const IMMINENT_RETRY_MS = 250;
const DRAIN_ATTEMPTS = 4;

export function work(
  { delivery, processes: definitions }: Engine,
  sweep: () => Promise<unknown>,
  { concurrency = 5, pollMs = 1000, queue }: WorkOptions,
): Worker {
  requireArgument(isPositiveInteger(concurrency), '`concurrency` must be a whole number above 0.');
  requireArgument(isPositiveInteger(pollMs), '`pollMs` must be a whole number above 0.');
  const { log, leases, schema } = delivery.core;
  const jobs = detached(() => new JobWorker(delivery, concurrency, pollMs, queue));
  const consumers: { leader: ConsumerLeader; loop: Loop }[] = [];
  // Definitions are only ever added, and in order.
  const startConsumers = (): void => {
    for (const consumer of delivery.consumers.all().slice(consumers.length)) {
      const leader = new ConsumerLeader(delivery, consumer);
      const pass = async (): Promise<number> => {
        await schema.verify();
        return Math.min(await leader.step(), pollMs, leases.leaseMs);
      };
      consumers.push({ leader, loop: new Loop(`Consumer '${consumer.name}'`, log, pass) });
    }
  };
  startConsumers();
  const processes = new ProcessWorker(delivery.core, definitions, concurrency, pollMs);
  const recovering = new Loop('Recovery', log, () => sweep().then(() => leases.leaseMs / 2));

  const wake = (kind: WorkKind): void => {
    if (kind === 'definitions' && !stopped) startConsumers();
    if (kind === 'jobs' || kind === 'definitions') jobs.wake();
    if (kind === 'processes' || kind === 'definitions') processes.wake();
    if (kind === 'events') for (const { loop } of consumers) loop.wake();
  };
  let stopped: Promise<void> | undefined;
  const adopt = (task: () => Promise<void>): Promise<void> => processes.track(task, true);
  const handle = { wake, adopt, stop: () => (stopped ??= detached(stop)) };
  delivery.workers.add(handle);

  async function stop(): Promise<void> {
    const timer = setTimeout(() => {
      log.warn('The worker is still waiting for running work, and has aborted its `ctx.signal`.');
      const reason = new Error('The worker is stopping.');
      for (const running of [processes, jobs, ...consumers.map(({ leader }) => leader)])
        running.abort(reason);
    }, STOP_GRACE_MS);
    const stopConsumers = consumers.map(async ({ leader, loop }) => {
      leader.stopping = true;
      await loop.stop();
      await leader.resign().catch((error: unknown) => {
        log.warn(`A consumer is left to be taken over: ${describeError(error).message}`);
      });
    });
    await Promise.all([jobs.stop(), processes.stop(), recovering.stop(), ...stopConsumers]);
    // Last, since a job or a consumer may have set a process going.
    await processes.idle();
    clearTimeout(timer);
    delivery.workers.delete(handle);
  }

  async function drain(): Promise<void> {
    await schema.verify();
    // Twice in a row, since a job can make an event, and a consumer a job, between two looks.
    for (let quiet = 0, pause = 1; quiet < 2 && !stopped; pause = Math.min(pause * 2, 25)) {
      const isBusy =
        (await isBehind(delivery)) ||
        (await jobs.isBusy(IMMINENT_RETRY_MS)) ||
        (await processes.isBusy(IMMINENT_RETRY_MS));
      quiet = isBusy ? 0 : quiet + 1;
      if (quiet > 0) continue;
      for (const kind of ['jobs', 'events', 'processes'] as const) wake(kind);
      await sleep(pause);
    }
  }

  return {
    stop: warningOfOptions(log, 'stop', handle.stop),
    drain: warningOfOptions(log, 'drain', drain),
  };
}

async function isBehind({ core, consumers }: Delivery): Promise<boolean> {
  for (const { name } of consumers.all()) {
    const state = await readConsumer(core, name);
    if (!state) return true;
    const behind = state.position < state.head || state.hasUnnumbered;
    // An error that an earlier leader left says nothing of today's code.
    const failing =
      state.leaseToken !== null && (lastErrorOf(state)?.attempts ?? 0) >= DRAIN_ATTEMPTS;
    if (behind && !failing) return true;
  }
  return false;
}
