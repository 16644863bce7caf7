import { AsyncResource } from 'node:async_hooks';
import { Stream, type Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as pg from 'pg';
import { RduxError } from '../errors';
import { abortStream } from './knex-streams';
import type { Connection, Reading } from './wire';

/** A cursor, a stream or a COPY: an object that talks to the server itself. */
export interface Submittable extends pg.Submittable {
  text?: string;
  cursor?: { text?: string };
  handleError(error: unknown): void;
  close?(done: () => void): void;
}

type Handler = (...args: unknown[]) => unknown;

const ENDS = ['handleReadyForQuery', 'handleError'];
const PAUSES = ['handleRowDescription', 'handlePortalSuspended'];
const OTHERS = ['handleDataRow', 'handleCommandComplete', 'handleCopyInResponse', 'emit'];
const PATIENCE_MS = 2000;

/**
 * Has its callbacks run in the context of this call, and not in that of the connection's socket.
 * Gives what starts it, with the `args` of `client.query`.
 */
export function prepareCursor(cursor: Submittable, args: unknown[]): (on: Connection) => Reading {
  const context = new AsyncResource('rdux.cursor');
  const handlers = cursor as unknown as Record<string, Handler | undefined>;
  let onMessage: ((name: string) => void) | undefined;
  for (const name of [...ENDS, ...PAUSES, ...OTHERS]) {
    const handler = handlers[name];
    if (!handler) continue;
    handlers[name] = (...given) => {
      onMessage?.(name);
      return context.runInAsyncScope(handler, cursor, ...given);
    };
  }

  return (connection) => {
    const client = connection as pg.Client;
    const sent = (): unknown =>
      (client.connection.stream as { bytesWritten?: number }).bytesWritten;
    let pause: { since: number; sent: unknown } | undefined;
    let done = false;
    const finished = new Promise<void>((resolve) => {
      onMessage = (name) => {
        if (PAUSES.includes(name)) pause = { since: performance.now(), sent: sent() };
        else if (name === 'handleDataRow') pause = undefined;
        if ((done ||= ENDS.includes(name))) resolve();
      };
    });
    client.query(...(args as [pg.Submittable]));
    return {
      finished,
      abort(error) {
        if (cursor instanceof Stream) abortStream(cursor as unknown as Readable, error);
        else cursor.close?.(() => undefined);
      },
      async giveWay() {
        while (!done) {
          // Once it has asked for more, it is the server that takes the time.
          const isUnread =
            pause && pause.sent === sent() && performance.now() - pause.since > PATIENCE_MS;
          if (isUnread) throw cursorInTheWay();
          await Promise.race([finished, sleep(100)]);
        }
      },
    };
  };
}

function cursorInTheWay(): RduxError {
  return new RduxError(
    'INVALID_ARGUMENT',
    "A cursor is open on the action's one connection, and is not being read, so nothing else can " +
      'run. Read it to its end, or close it, first.',
  );
}
