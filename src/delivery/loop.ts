import type { Log } from '../logger';
import { describeError } from '../sanitize/secrets';
import { detached } from '../transactions/context';
import { waitAfter } from './backoff';

const LONGEST_ERROR_WAIT_MS = 5000;

/** Repeats a pass, which says how long to wait before the next. No error ends it. */
export class Loop {
  private stopping = false;
  private woken = false;
  private interrupt: (() => void) | undefined;
  private readonly finished: Promise<void>;

  constructor(name: string, log: Log, pass: () => Promise<number>) {
    this.finished = detached(async () => {
      // The owner is still being built, and the first pass may need it.
      await Promise.resolve();
      for (let failures = 0; !this.stopping;) {
        this.woken = false;
        try {
          const wait = await pass();
          failures = 0;
          await this.sleep(wait);
        } catch (error) {
          log.error(`${name} failed, and will go on: ${describeError(error).message}`);
          this.woken = false;
          await this.sleep(waitAfter(++failures, 100, LONGEST_ERROR_WAIT_MS));
        }
      }
    });
  }

  wake(): void {
    this.woken = true;
    this.interrupt?.();
  }

  stop(): Promise<void> {
    this.stopping = true;
    this.wake();
    return this.finished;
  }

  /** Even a wait of 0 yields to the event loop, which a synchronous driver would never do. */
  private sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (ms <= 0 || this.woken || this.stopping) {
        setImmediate(resolve);
        return;
      }
      const timer = setTimeout(resolve, ms);
      this.interrupt = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
