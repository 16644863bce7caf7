import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { RduxError } from '../errors';

/** The calls into one runtime that are under way, so that `close` can wait for them. */
export class Calls {
  /** Set once `close` has lost patience with new calls. */
  refusing = false;
  private count = 0;
  private waiting: (() => void)[] = [];

  async track<T>(call: () => Promise<T>): Promise<T> {
    this.count++;
    try {
      return await call();
    } finally {
      if (--this.count === 0) for (const resolve of this.waiting.splice(0)) resolve();
    }
  }

  /** Resolves once none is left. After `patienceMs`, it calls `onDelay` and lets no new one start. */
  async finish(patienceMs: number, onDelay: (count: number) => void): Promise<void> {
    const timer = new AbortController();
    sleep(patienceMs, undefined, timer).then(
      () => {
        this.refusing = true;
        onDelay(this.count);
      },
      () => undefined,
    );
    while (this.count > 0) {
      await new Promise<void>((resolve) => this.waiting.push(resolve));
      // Whoever awaited the last call may be about to make the next.
      await nextTurn();
    }
    timer.abort();
    this.refusing = false;
  }
}

export function runtimeClosing(): RduxError {
  return new RduxError('DATABASE_UNAVAILABLE', 'The runtime is closing, and takes no new work.');
}
