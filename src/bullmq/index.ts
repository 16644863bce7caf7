import { setTimeout as sleep } from 'node:timers/promises';
import type * as BullMQ from 'bullmq';
import { messageOf, RduxError } from '../errors';
import type { JobQueue } from '../jobs/worker';
import { isObject, refuseUnknown, requireConfig } from '../validation';

export interface BullmqOptions {
  /** As BullMQ takes it, such as `{ host, port }`, or a `redis://` URL. */
  connection: BullMQ.ConnectionOptions | string | URL;
  /** The queue's name. Default `'rdux'`. Give each database its own. */
  name?: string;
  prefix?: string;
}

// With Redis down, BullMQ's calls wait for it to come back. A worker must still be able to stop.
const PATIENCE_MS = 2000;
const REPEAT_ERRORS_MS = 30_000;

/**
 * Runs the jobs on BullMQ. Attempts and outcomes stay in the database, so Redis can be lost.
 *
 * @example
 * runtime.work({ queue: bullmq({ connection: { host: '127.0.0.1', port: 6379 } }) });
 */
export function bullmq(options: BullmqOptions): JobQueue {
  requireConfig(isObject(options) && options.connection, '`bullmq` needs a `connection`.');
  // The object may be the app's own handle on Redis, whose methods are no options.
  const given = Object.entries(options).filter(([, value]) => typeof value !== 'function');
  refuseUnknown(
    Object.fromEntries(given),
    ['connection', 'name', 'prefix'],
    'bullmq',
    'INVALID_CONFIG',
  );
  const { name = 'rdux', prefix } = options;
  const connection = connectionFrom(options.connection);
  const { Queue, Worker } = loadBullmq();
  return {
    open({ concurrency, logger, run }) {
      // A client of the app's own is the app's to close.
      const borrowed = 'duplicate' in connection;
      let closed = false;
      // BullMQ closes only a connection that has once been ready. Any other would try for ever.
      const retryStrategy = (tries: number): number | null =>
        closed ? null : Math.min(tries * 100, PATIENCE_MS);
      const shared = {
        connection: borrowed ? connection : { ...connection, retryStrategy },
        ...(prefix && { prefix }),
      };
      const worker = new Worker<{ id: string }>(name, (job) => run(job.data.id), {
        ...shared,
        concurrency,
      });
      const queue = new Queue(name, shared);
      let quietUntil = 0;
      const report = (error: unknown): void => {
        if (closed || performance.now() < quietUntil) return;
        quietUntil = performance.now() + REPEAT_ERRORS_MS;
        logger.warn(`BullMQ: ${messageOf(error)}. Jobs are safe in the database meanwhile.`);
      };
      queue.on('error', report);
      worker.on('error', report);

      let adding: Promise<unknown> | undefined;
      return {
        async add(jobs) {
          // One call at a time, so that an outage piles nothing up. What is skipped is sent again.
          adding ??= queue
            .addBulk(
              jobs.map(({ id, attempts }) => ({
                name: 'job',
                data: { id },
                // The id makes a job that is sent twice one job.
                opts: { jobId: `${id}-${attempts}`, removeOnComplete: true, removeOnFail: true },
              })),
            )
            .catch(report)
            .finally(() => (adding = undefined));
          await patiently(adding);
        },
        pause() {
          worker.pause(true).catch(report);
        },
        async close() {
          closed = true;
          await patiently(Promise.allSettled([worker.close(), queue.close()]));
          if (!borrowed)
            await patiently(Promise.allSettled([worker.disconnect(), queue.disconnect()]));
        },
      };
    },
  };
}

function connectionFrom(given: BullmqOptions['connection']): BullMQ.ConnectionOptions {
  // `instanceof` would miss the URL of another realm.
  if (typeof given === 'object' && !('href' in given)) return given;
  const url = typeof given === 'object' ? (given as URL).href : String(given);
  // The URL is not quoted, since it may have a password in it.
  requireConfig(
    /^rediss?:\/\//.test(url),
    "BullMQ's `connection` must be an object, or a URL that starts with redis:// or rediss://.",
  );
  return { url };
}

async function patiently(call: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([call, sleep(PATIENCE_MS, undefined, timer).catch(() => undefined)]);
  timer.abort();
}

function loadBullmq(): typeof BullMQ {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- late, yet in a form that bundlers follow
    return require('bullmq') as typeof BullMQ;
  } catch (cause) {
    throw new RduxError(
      'DRIVER_MISSING',
      'BullMQ is not installed. Run `npm install bullmq ioredis`.',
      { cause },
    );
  }
}
