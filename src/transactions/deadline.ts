import { setMaxListeners } from 'node:events';
import { RduxError } from '../errors';

/** What a timer can wait for. */
export const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

type Listener = (error: RduxError) => void;

/** The `timeoutMs` of one piece of work. It passes when its own time is up, or that of the work around it. */
export class Deadline {
  private readonly controller = new AbortController();
  private readonly listeners = new Set<Listener>();
  private endsAt = Infinity;
  private timer: NodeJS.Timeout | undefined;
  private reason: RduxError | undefined;

  constructor(
    private readonly what: string,
    private readonly ms: number,
    private readonly outer: Deadline | undefined,
    private readonly outerSignal: AbortSignal | undefined,
  ) {}

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** Set once it has passed. It asks the clock, since a synchronous driver keeps the timer from firing. */
  get error(): RduxError | undefined {
    if (this.timer && performance.now() >= this.endsAt) this.pass();
    return this.reason ?? this.outer?.error;
  }

  /** After a `stop`, it has its whole time again. */
  start(): void {
    if (this.timer || this.reason) return;
    this.endsAt = performance.now() + this.ms;
    this.timer = setTimeout(() => this.pass(), this.ms);
    if (!this.outerSignal) return;
    if (this.outerSignal.aborted) this.passOnAbort();
    // `AbortSignal.any` would leak for as long as a consumer's signal lives.
    setMaxListeners(0, this.outerSignal);
    this.outerSignal.addEventListener('abort', this.passOnAbort);
  }

  /** Throws where the work has ended too late. */
  meet(): void {
    const { error } = this;
    this.stop();
    if (error) throw error;
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.outerSignal?.removeEventListener('abort', this.passOnAbort);
  }

  /** Calls `listener` once, in the order of asking. Gives the function that takes it off again. */
  onPassing(listener: Listener): () => void {
    const chain = this.chain;
    const forget = (): void => chain.forEach(({ listeners }) => listeners.delete(once));
    const once: Listener = (error) => (forget(), listener(error));
    for (const { listeners } of chain) listeners.add(once);
    return forget;
  }

  /** Stops waiting for `task`, which nothing can stop, and calls `onPassing` as it does. */
  race<T>(task: () => Promise<T>, onPassing?: Listener): Promise<T> {
    return new Promise((resolve, reject) => {
      const { error } = this;
      if (error) return reject(error);
      const forget = this.onPassing((error) => (onPassing?.(error), reject(error)));
      task().finally(forget).then(resolve, reject);
    });
  }

  private get chain(): Deadline[] {
    return [this, ...(this.outer?.chain ?? [])];
  }

  private readonly passOnAbort = (): void => this.controller.abort(this.outerSignal?.reason);

  private pass(): void {
    this.stop();
    this.reason = new RduxError(
      'TIMED_OUT',
      `${this.what} did not end within its \`timeoutMs\` of ${this.ms}, and may write no more.`,
    );
    for (const listener of [...this.listeners]) listener(this.reason);
    this.controller.abort(this.reason);
  }
}
