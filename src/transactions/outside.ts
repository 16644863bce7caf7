import { inFrame, newFrame } from './context';
import type { Database } from './database';

/** Runs `task` on the pool. A transaction that waits for it may hold the connection that it needs. */
export function outside<T>(database: Database, task: () => T | PromiseLike<T>): Promise<T> {
  const { scope, frame: outer, driver, calls } = database;
  const own = scope && { scope, awaited: false };
  const aside = own ?? outer?.aside;
  const frame = newFrame(undefined, { aside });
  const result = calls.track(() => inFrame(driver.root, frame, async () => task()));
  const ended = result.finally(() => {
    frame.stage = 'returned';
    if (own) own.awaited = false;
  });
  return own ? whenAwaited(ended, () => (own.awaited = frame.stage === 'running')) : ended;
}

/** `await` and `Promise.all` go through the `then` of a promise's subclass, with callbacks of the engine's own. */
function whenAwaited<T>(promise: Promise<T>, onAwait: () => void): Promise<T> {
  class Watched extends Promise<T> {
    static override readonly [Symbol.species] = Promise;

    override then<A = T, B = never>(
      onValue?: ((value: T) => A | PromiseLike<A>) | null,
      onError?: ((error: unknown) => B | PromiseLike<B>) | null,
    ): Promise<A | B> {
      if (onValue?.name === '' && String(onValue).includes('[native code]')) onAwait();
      return super.then(onValue, onError);
    }

    override finally(onEnd?: (() => void) | null): Promise<T> {
      return super.then().finally(onEnd);
    }
  }
  return new Watched((resolve) => resolve(promise));
}
