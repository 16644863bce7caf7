import { inFrame, newFrame } from './context';
import type { Database } from './database';

/** Runs `task` on the pool. A transaction that waits for it may hold the connection that it needs. */
export function outside<T>(database: Database, task: () => T | PromiseLike<T>): Promise<T> {
  const { scope, frame: outer, driver, calls } = database;
  const aside = scope ? { scope, awaited: false } : outer?.aside;
  const frame = newFrame(undefined, { aside });
  const result = calls.track(() => inFrame(driver.root, frame, async () => task()));
  const ended = result.finally(() => (frame.stage = 'returned'));
  return scope && aside ? whenAwaited(ended, () => (aside.awaited = true)) : ended;
}

/** `await` goes through the `then` of a promise's subclass, and `catch` passes it no first callback. */
function whenAwaited<T>(promise: Promise<T>, onAwait: () => void): Promise<T> {
  class Watched extends Promise<T> {
    static override readonly [Symbol.species] = Promise;

    override then<A = T, B = never>(
      onValue?: ((value: T) => A | PromiseLike<A>) | null,
      onError?: ((error: unknown) => B | PromiseLike<B>) | null,
    ): Promise<A | B> {
      if (onValue) onAwait();
      return super.then(onValue, onError);
    }
  }
  return new Watched((resolve) => resolve(promise));
}
