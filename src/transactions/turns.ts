import type { Errand, Guests } from './guests';

/** One statement or savepoint, on its way to where it will run. */
export interface Visit {
  errand: Errand;
  /** The savepoints that have let it in. */
  hosts: { guests: Guests; hasWaited: boolean }[];
}

export interface Room<Self> {
  readonly turns: Turns<Self>;
  /** Set on a savepoint that the app opened. */
  readonly guests: Guests | undefined;
  readonly fate: string;
  readonly ended: Promise<unknown>;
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
    const enter = (host: Room<Self>, hasWaited: boolean): Promise<T> => {
      visit.hosts.push({ guests: host.guests as Guests, hasWaited });
      return host.turns.take(visit, task);
    };
    const { child } = this;
    if (child?.guests?.recognizesCaller && child.fate === 'open') return enter(child, false);
    const behindChild = async (): Promise<T> => {
      while (this.child) {
        const host = await this.outwait(visit.errand);
        if (host?.fate === 'open') return enter(host, true);
      }
      return task(this.room);
    };
    return this.afterAll(() => (this.child ? behindChild() : task(this.room)));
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
    if (child?.guests) {
      await Promise.race([child.ended, child.guests.admit(errand, () => child.fate !== 'open')]);
      if (child.fate === 'open') return child;
    }
    await child?.ended;
    return undefined;
  }
}
