// Knex runs on a tarn pool of its own, or, as `connectionPool`, on a shared one or on a `pg.Pool`.
import type { EventEmitter } from 'node:events';
import { insidesOf, type Client, type Insides } from './knex-insides';
import type { Connection } from './wire';

interface Tarn {
  constructor: new (options: object) => Tarn;
  max: number;
  creator: unknown;
  destroyer: unknown;
  numUsed(): number;
  numPendingAcquires(): number;
  numPendingValidations(): number;
  acquire(): { promise: Promise<Connection> };
  release(connection: Connection): void;
  destroy(): Promise<unknown>;
}

interface PgPool extends Pick<EventEmitter, 'on' | 'listeners'> {
  constructor: new (options: object, Client: unknown) => PgPool;
  Client: unknown;
  options: { max: number };
  totalCount: number;
  idleCount: number;
  waitingCount: number;
  connect(): Promise<Connection & Pick<EventEmitter, 'on'> & { release(): void }>;
  end(): Promise<void>;
}

type Task<T> = (connection: Connection) => Promise<T>;

export interface PoolShape {
  size: number;
  /** How many could be had now without waiting for another's. */
  spare: number;
  /** Runs `task` on one more connection, made just as the pool makes its own. */
  onExtra<T>(task: Task<T>): Promise<T>;
}

export type Acquire = () => Promise<Connection>;

interface LoanListener {
  onLoan(connection: Connection): void;
  onDirectLoan(): void;
}

const unguarded = new WeakMap<Client, Acquire>();
const poolGuards = new WeakMap<object, Map<Client, () => void>>();
const loanListeners = new WeakMap<Client, LoanListener>();
const watched = new WeakSet<Connection>();
const ignore = (): void => undefined;
let lastId = 0;

/** Past the guard. */
export function acquireConnection(client: Client): Promise<Connection> {
  const insides = insidesOf(client);
  const acquiring = unguarded.get(client)?.() ?? insides.acquireConnection();
  return insides.config.connectionPool ? acquiring.then(adopt) : acquiring;
}

/** Knex's events name a connection by this alone, and a pool made by hand gives it none. */
export function idOf(connection: Connection): string {
  return ((connection as { __knexUid?: string }).__knexUid ??= `rduxUid${++lastId}`);
}

function adopt(connection: Connection): Connection {
  idOf(connection);
  return watchForErrors(connection);
}

export function releaseConnection(client: Client, connection: Connection): void {
  const insides = insidesOf(client);
  // The app may have destroyed the instance meanwhile.
  if (insides.pool) void insides.releaseConnection(connection);
}

/**
 * Has `guard` answer whenever the app's own instance asks for a connection, and calls `onDirect`
 * whenever anyone asks its pool. An earlier clone of the instance has nothing else in common with it.
 */
export function guardConnections(client: Client, guard: Acquire, onDirect: () => void): void {
  const insides = insidesOf(client);
  if (!unguarded.has(client)) unguarded.set(client, insides.acquireConnection.bind(insides));
  insides.acquireConnection = () => {
    const listener = loanListeners.get(client);
    return listener ? guard().then((one) => (listener.onLoan(one), one)) : guard();
  };

  const pool = insides.pool as Pick<Tarn, 'acquire'> | undefined;
  if (!pool) return;
  if (!poolGuards.has(pool)) {
    const acquire = pool.acquire.bind(pool);
    pool.acquire = () => {
      for (const check of poolGuards.get(pool)?.values() ?? []) check();
      return acquire();
    };
  }
  poolGuards.set(
    pool,
    (poolGuards.get(pool) ?? new Map<Client, () => void>()).set(client, () => {
      onDirect();
      loanListeners.get(client)?.onDirectLoan();
    }),
  );
}

/** Tells `listener` of what gets past the guards. */
export function onLoans(client: Client, listener: LoanListener): void {
  loanListeners.set(client, listener);
}

/** Undefined for a kind of pool that rdux can't look into. */
export function shapeOfPool(client: Client): PoolShape | undefined {
  const { pool, config }: Insides = insidesOf(client);
  if (pool && 'creator' in pool && 'numPendingValidations' in pool) return tarnShape(pool as Tarn);
  const shared = pool && config.connectionPool;
  return shared && 'waitingCount' in shared ? pgShape(shared as PgPool) : undefined;
}

/** A `pg.Pool` does not listen to a client that is out, whose lost connection would end the process. */
function watchForErrors(connection: Connection): Connection {
  if (watched.has(connection)) return connection;
  watched.add(connection);
  const client = connection as Partial<EventEmitter> & { __knex__disposed?: unknown };
  client.on?.('error', (error: unknown) => (client.__knex__disposed = error));
  return connection;
}

function tarnShape(pool: Tarn): PoolShape {
  return {
    size: pool.max,
    spare: pool.max - pool.numUsed() - pool.numPendingAcquires() - pool.numPendingValidations(),
    async onExtra(task) {
      const making = { create: pool.creator, destroy: pool.destroyer, propagateCreateError: true };
      const twin = new pool.constructor({ ...making, min: 0, max: 1 });
      try {
        const connection = watchForErrors(await twin.acquire().promise);
        return await task(connection).finally(() => twin.release(connection));
      } finally {
        await twin.destroy();
      }
    },
  };
}

function pgShape(pool: PgPool): PoolShape {
  const { options } = pool;
  return {
    size: options.max,
    spare: options.max - pool.totalCount + pool.idleCount - pool.waitingCount,
    async onExtra(task) {
      // By descriptors, since pg hides the password from a plain copy.
      const copy = Object.create(
        Object.prototype,
        Object.getOwnPropertyDescriptors(options),
      ) as object;
      const twin = new pool.constructor(Object.assign(copy, { min: 0, max: 1 }), pool.Client);
      twin.on('error', ignore);
      for (const setUp of pool.listeners('connect')) twin.on('connect', setUp as () => void);
      try {
        const connection = await twin.connect();
        return await task(watchForErrors(connection)).finally(() => connection.release());
      } finally {
        await twin.end();
      }
    },
  };
}
