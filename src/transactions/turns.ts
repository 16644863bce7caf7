import { RECOGNIZED_MS, type Errand, type Guests } from './guests';
import type { Session } from './session';

/** One statement or savepoint, on its way to where it will run. */
export interface Visit {
  errand: Errand;
  /** The savepoints that have let it in. */
  hosts: { guests: Guests; recognized: boolean }[];
}

export interface Room<Self> {
  readonly session: Session;
  readonly turns: Turns<Self>;
  /** Set on a savepoint that the app opened. */
  readonly guests: Guests | undefined;
  readonly fate: string;
  readonly ended: Promise<unknown>;
}

const LOOK_AGAIN_MS = 250;
const WARN_AFTER_MS = 5000;
const LONG_WAIT =
  'Work in a transaction has waited five seconds for an idle child action or savepoint beside it. ' +
  'If that one awaits this work, as through a cached promise, neither will ever end.';

export function isRecognized({ hosts }: Visit): boolean {
  return hosts.every(({ recognized }) => recognized);
}

/** The queue of one transaction or savepoint. It stands still while a savepoint is open inside. */
export class Turns<Self> {
  child: (Self & Room<Self>) | undefined;
  private isTaken = false;
  private readonly queue: (() => void)[] = [];

  constructor(private readonly room: Self) {}

  get isEmpty(): boolean {
    return !this.isTaken && !this.child;
  }

  /** Runs `task` in its turn: here, or in an open savepoint that lets it in. */
  take<T>(visit: Visit, task: (room: Self) => Promise<T>): Promise<T> {
    const enter = (host: Room<Self>, recognized: boolean): Promise<T> => {
      visit.hosts.push({ guests: host.guests as Guests, recognized });
      return host.turns.take(visit, task);
    };
    const behindChild = async (): Promise<T> => {
      while (this.child) {
        const host = await this.outwait(visit.errand);
        if (host?.fate === 'open') return enter(host, false);
      }
      return task(this.room);
    };
    const inLine = (): Promise<T> =>
      this.afterAll(() => (this.child ? behindChild() : task(this.room)));

    const { child } = this;
    if (!child?.guests?.recognizes(visit.errand) || !isRecognized(visit)) return inLine();
    // Past the queue, where someone may be waiting for the savepoint to end.
    return outlast(child, () => RECOGNIZED_MS).then(() =>
      child.fate === 'open' ? enter(child, true) : inLine(),
    );
  }

  async afterAll<T>(task: () => T | Promise<T>): Promise<T> {
    if (this.isTaken) await new Promise<void>((resolve) => this.queue.push(resolve));
    this.isTaken = true;
    try {
      return await task();
    } finally {
      const next = this.queue.shift();
      if (next) next();
      else this.isTaken = false;
    }
  }

  /** Waits for the open savepoint to end. Gives it back if it is waiting for `errand` instead. */
  async outwait(errand: Errand): Promise<(Self & Room<Self>) | undefined> {
    const { child } = this;
    if (!child) return undefined;
    await outlast(child, () => child.guests?.patienceWith(errand) ?? Infinity);
    if (child.fate === 'open') return child;
    await child.ended;
    return undefined;
  }
}

/** Resolves once the savepoint has ended, or its connection has been silent for `patience`. */
function outlast<Self>(
  { session, guests, ended }: Room<Self>,
  patience: () => number,
): Promise<void> {
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    const look = (): void => {
      const [needed, { idleMs }] = [patience(), session];
      if (guests && Math.max(idleMs, guests.silenceSeen) >= needed) {
        guests.silenceSeen = Math.max(guests.silenceSeen, needed);
        return resolve();
      }
      if (idleMs > WARN_AFTER_MS) session.driver.log.warnOnce(LONG_WAIT);
      timer = setTimeout(look, Math.min(needed - idleMs, LOOK_AGAIN_MS));
    };
    look();
    if (timer) void ended.then(() => (clearTimeout(timer), resolve()));
  });
}
