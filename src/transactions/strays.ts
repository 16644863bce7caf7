// A stray asks the pool for a connection while its own transaction holds one. That puts its work
// outside the transaction, and once every connection's holder waits for a stray, none ever comes free.
import type { Driver } from '../drivers/driver';
import type { Client } from '../drivers/knex-insides';
import {
  acquireConnection,
  guardConnections,
  releaseConnection,
  shapeOfPool,
} from '../drivers/knex-pools';
import type { Connection } from '../drivers/wire';
import { RduxError } from '../errors';
import { detached, frameOf, locate, type Aside } from './context';
import type { Scope } from './scope';
import { acquireInTime, watchTimedLoans } from './timed-loans';

interface Waiter {
  holders: Aside[];
  since: number;
  refuse(): void;
}

const OWN_INSTANCE =
  "The app's own Knex instance was used inside an action, where it is outside the transaction. " +
  'Set `joinKnex: true`, or use `ctx.db`, or `runtime.db` in your data modules.';

const OWN_CONNECTION =
  "A connection was taken from Knex's pool inside an action, where it is outside the transaction: by " +
  '`acquireConnection`, or by an instance or clone that rdux was not given. Use `ctx.db`.';

const OUTSIDE =
  '`runtime.outside` was awaited inside an action. It needs a connection of its own, which on ' +
  'SQLite it gets only after the action. Start it without `await`, or in `afterSave`.';

const CHECK_MS = 50;
// Nothing shows whether a stray is awaited, so its holder gets this long to end without it.
const PATIENCE_MS = 2000;
// Others hold some of the connections, and may yet give one back.
const LONG_PATIENCE_MS = 10_000;

const POOL_PATIENCE_MS = 60_000;

const known = new WeakMap<Client, Strays>();

export function straysOf(driver: Driver): Strays {
  if (!known.has(driver.root)) known.set(driver.root, new Strays(driver));
  return known.get(driver.root) as Strays;
}

/** Catches a performer that uses the app's own Knex instance while its transaction is open. */
export function guardPool(driver: Driver): void {
  const strays = straysOf(driver);
  const complain = (message: string): Scope | undefined => {
    const { is, scope } = locate(driver.root);
    if (is !== 'live' || !scope) return undefined;
    // SQLite has one writer, and the action is that.
    if (driver.dialect.singleWriter) throw new RduxError('OUTSIDE_TRANSACTION', message);
    driver.log.warnOnce(message);
    return scope;
  };
  const acquire = (): Promise<Connection> => {
    const scope = complain(frameOf(driver.root)?.joinsKnex ? OWN_CONNECTION : OWN_INSTANCE);
    return strays.acquire(scope && { scope, awaited: true });
  };
  guardConnections(
    driver.root,
    () => acquireInTime(driver, acquire, (connection) => strays.release(connection)),
    () => complain(OWN_CONNECTION),
  );
  watchTimedLoans(driver);
}

export class Strays {
  /** Those that rdux has open on the pool. */
  transactions = 0;
  private readonly waiters = new Set<Waiter>();
  private timer: NodeJS.Timeout | undefined;
  private stuckSince = 0;
  private refusedAt = -Infinity;

  constructor(private readonly driver: Driver) {}

  /** A connection from the pool, or an error where waiting for it would be a deadlock. */
  acquire(holder?: Aside): Promise<Connection> {
    const { root, dialect } = this.driver;
    const aside = frameOf(root)?.aside;
    const holders = [holder, aside].filter((one): one is Aside => !!one && isHeld(one));
    const [first] = holders;
    // Detached, or a connection that the pool opens for it would keep its frames for good.
    const ask = (): Promise<Connection> => detached(() => acquireConnection(root));
    if (!first) return ask();

    const acquiring = dialect.singleWriter ? first.scope.root.ended.then(ask) : ask();
    return new Promise((resolve, reject) => {
      const message = `No connection can come free: each is held by an action that waits for another. ${holder ? OWN_INSTANCE : OUTSIDE}`;
      const waiter = {
        holders,
        since: performance.now(),
        refuse: () => reject(new RduxError('OUTSIDE_TRANSACTION', message)),
      };
      if (this.waiters.size === 0) this.stuckSince = performance.now();
      this.waiters.add(waiter);
      this.timer ??= detached(() => setInterval(() => this.check(), CHECK_MS));
      acquiring.then(
        (connection) => {
          this.stuckSince = performance.now();
          if (this.forget(waiter)) resolve(connection);
          else this.release(connection);
        },
        (error: Error) => (this.forget(waiter), reject(error)),
      );
    });
  }

  release(connection: Connection): void {
    detached(() => releaseConnection(this.driver.root, connection));
  }

  private forget(waiter: Waiter): boolean {
    const wasWaiting = this.waiters.delete(waiter);
    if (this.waiters.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
    }
    return wasWaiting;
  }

  private check(): void {
    const { root, dialect } = this.driver;
    const now = performance.now();
    for (const waiter of this.waiters) {
      // On SQLite it is not yet in the pool's queue, and so not under the pool's time limit.
      if (dialect.singleWriter && now - waiter.since > POOL_PATIENCE_MS) this.refuse(waiter);
    }
    const blocks = (holder: Aside): boolean =>
      holder.awaited && isHeld(holder) && holder.scope.session.idleMs > CHECK_MS / 2;
    const blocked = [...this.waiters].filter(({ holders }) => holders.some(blocks));
    const stuck = new Set(
      blocked.flatMap(({ holders }) => holders.filter(blocks).map(({ scope }) => scope.session)),
    ).size;
    const shape = dialect.singleWriter ? { size: 1, spare: 0 } : shapeOfPool(root);
    const needed = Math.min(Math.max(this.transactions, 1), shape?.size ?? Infinity);
    if (stuck < needed || (shape?.spare ?? 0) > 0) this.stuckSince = now;

    // Just after one deadlock, the actions that were waiting behind it run into the next.
    const short = now - this.refusedAt < PATIENCE_MS ? 2 * CHECK_MS : PATIENCE_MS;
    if (now - this.stuckSince < (shape && stuck >= shape.size ? short : LONG_PATIENCE_MS)) return;
    this.refusedAt = now;
    for (const waiter of blocked) this.refuse(waiter);
  }

  private refuse(waiter: Waiter): void {
    this.forget(waiter);
    waiter.refuse();
  }
}

function isHeld({ scope }: Aside): boolean {
  return !scope.root.hasEnded;
}
