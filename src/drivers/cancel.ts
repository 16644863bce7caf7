import { setTimeout as sleep } from 'node:timers/promises';

const REPEAT_MS = 100;
const PATIENCE_MS = 2000;

/**
 * Repeats `request`, since one that arrives before its statement does nothing. False where the work
 * has not `ended` in good time, or a request may still be on its way.
 */
export async function cancelUntil(
  ended: Promise<unknown>,
  request: () => Promise<boolean>,
): Promise<boolean> {
  const over = new AbortController();
  const end = (): void => over.abort();
  ended.then(end, end);
  const until = performance.now() + PATIENCE_MS;
  while (!over.signal.aborted && performance.now() < until) {
    if (!(await request().catch(() => false))) return false;
    await sleep(REPEAT_MS, undefined, over).catch(() => undefined);
  }
  return over.signal.aborted;
}
