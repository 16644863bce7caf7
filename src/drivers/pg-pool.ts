import type { EventEmitter } from 'node:events';
import type * as pg from 'pg';
import { insidesOf, type Client } from './knex-insides';
import { shapeOfPool } from './knex-pools';
import { prepareCursor, type Submittable } from './pg-cursors';
import type { Connection, Reading } from './wire';

/** A client that the app has taken from the pool. */
export interface Loan {
  readonly connection: Connection;
  /** `send` sends the query, or with `text` only that part of it. */
  query(
    text: string,
    send: (connection: Connection, text?: string) => Promise<unknown>,
  ): Promise<unknown>;
  read(text: string, start: (connection: Connection) => Reading): Promise<void>;
  release(broken: unknown): void;
}

export interface Lender {
  /** A `brief` loan is for one query. */
  lend: (brief: boolean) => Promise<Loan>;
  /** From now on, shows each connection to `greet` before it is used. */
  onConnection: (greet: (connection: Connection) => void) => void;
}

type Callback = (error: unknown, ...results: unknown[]) => void;

/** Outside the promise, so that what the app's callback throws is an exception, as with pg. */
const call = queueMicrotask;

/** A real `pg.Pool` to `instanceof`, and by its name to Drizzle, whose clients come from `lend`. */
export function poolOver(client: Client, { lend, onConnection }: Lender): pg.Pool {
  const { Pool } = insidesOf(client).driver as typeof pg;
  const greeted = new WeakSet<Connection>();

  class RduxPool extends Pool {
    override connect(callback?: unknown): never {
      const connecting = this.lendClient(false);
      if (typeof callback !== 'function') return connecting as never;
      const done = callback as Callback;
      return void connecting.then(
        (lent) => call(() => done(undefined, lent, (broken: boolean) => lent.release(broken))),
        (error: unknown) => call(() => done(error, undefined, () => undefined)),
      ) as never;
    }

    override query(...args: unknown[]): never {
      const callback = takeCallback(args);
      const answer = this.lendClient(true).then(async (lent) => {
        try {
          return await lent.query(...(args as [string]));
        } finally {
          lent.release();
        }
      });
      return answerBy(callback, answer) as never;
    }

    private async lendClient(brief: boolean): Promise<pg.PoolClient> {
      if (this.ending) throw new Error('Cannot use a pool after calling end on the pool');
      return clientOver(await lend(brief));
    }
  }
  const pool = new RduxPool({ max: shapeOfPool(client)?.size });
  // Before any transaction, whose rollback would undo what the listener sets up.
  const greet = (connection: Connection): void => {
    if (greeted.has(connection) || pool.ending) return;
    greeted.add(connection);
    pool.emit('connect', connection);
  };
  (pool as EventEmitter).on('newListener', (event) => event === 'connect' && onConnection(greet));
  return pool;
}

/** The answer to a command that rdux carried out in the database's place. */
export function answerTo(command: string): object {
  return { command, rowCount: null, oid: null, rows: [], fields: [] };
}

function clientOver(loan: Loan): pg.PoolClient {
  let released = false;
  const own: Record<string | symbol, unknown> = {
    query(...args: unknown[]) {
      const [config] = args as [string | Partial<Submittable> | undefined];
      if (config == null) throw new TypeError('Client was passed a null or undefined query');
      if (typeof config !== 'string' && config.submit)
        return submit(loan, config as Submittable, args);
      const callback = takeCallback(args);
      const answer = loan.query(
        typeof config === 'string' ? config : (config.text ?? ''),
        (connection, text) => {
          const part = typeof config === 'string' ? text : { ...config, text };
          return (connection as pg.Client).query(...((text ? [part] : args) as [string]));
        },
      );
      return answerBy(callback, answer);
    },
    release(broken?: unknown) {
      if (released)
        throw new Error('Release called on client which has already been released to the pool.');
      released = true;
      loan.release(broken);
    },
    // The connection may be an action's, so it is never closed under it.
    end(callback?: Callback) {
      if (!released) loan.release(true);
      return answerBy(callback, Promise.resolve());
    },
  };
  return new Proxy(loan.connection, {
    get(_first, key) {
      if (Object.hasOwn(own, key)) return own[key];
      const value: unknown = Reflect.get(loan.connection, key);
      const isMethod = typeof value === 'function' && key !== 'constructor';
      return isMethod ? (value as () => unknown).bind(loan.connection) : value;
    },
    // Apps wrap `query` and `release` on a client, and that must not reach its next user.
    set: (_first, key, value) => Reflect.set(own, key, value),
  }) as pg.PoolClient;
}

function submit(loan: Loan, cursor: Submittable, args: unknown[]): Submittable {
  loan
    .read(cursor.text ?? cursor.cursor?.text ?? '', prepareCursor(cursor, args))
    .catch((error: unknown) => call(() => cursor.handleError(error)));
  return cursor;
}

function takeCallback(args: unknown[]): Callback | undefined {
  if (typeof args.at(-1) === 'function') return args.pop() as Callback;
  const { callback } = Object(args[0]) as { callback?: Callback };
  if (callback) args[0] = { ...(args[0] as object), callback: undefined };
  return callback;
}

/** A callback runs in the context of its caller, where pg would run it in its socket's. */
function answerBy(callback: Callback | undefined, answer: Promise<unknown>): unknown {
  if (!callback) return answer;
  return void answer.then(
    (result) => call(() => callback(undefined, result)),
    (error: unknown) => call(() => callback(error)),
  );
}
