import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { Readable, Transform } from 'node:stream';
import type { Reading } from './wire';

/** Its events come from the connection's socket, and would run in whichever context opened that. */
export function keepContext(emitter: EventEmitter): void {
  emitter.emit = AsyncResource.bind(emitter.emit.bind(emitter));
}

/** Its reader may have no listener for errors, and this one must not end the process. */
export function abortStream(stream: Readable, error: Error): void {
  stream.on('error', () => undefined).destroy(error);
}

/**
 * Starts one of Knex's streams. On PostgreSQL it has the connection to itself until its last row, so
 * where a statement waits, the rows that are left go into memory: the reader may be waiting too.
 */
export function startStream(stream: Transform, start: () => Promise<unknown>): Reading {
  let source: Readable | undefined;
  const finished = new Promise<void>((resolve) => {
    stream.once('pipe', (piped) => (source = piped.once('close', resolve)));
    // A stream that is destroyed early never settles Knex's promise.
    stream.once('close', () => source ?? resolve());
    start().then(
      () => resolve(),
      (error: unknown) => {
        if (!source) stream.destroy(error as Error);
        resolve();
      },
    );
  });
  return {
    finished,
    abort: (error) => abortStream(stream, error),
    async giveWay() {
      if (!source) return;
      source.unpipe(stream).on('data', (row) => stream.write(row));
      source.once('end', () => stream.end()).resume();
      await finished;
    },
  };
}
