// On one connection, a savepoint takes in whatever runs while it is open, and its rollback undoes
// that too. So others wait for it. But where the app ends a savepoint by hand (`BEGIN` on a pg
// client, Knex's `transaction()` with no callback), nothing marks the code inside it, and a statement
// that waits may be just what the savepoint is waiting for. This decides who is let in.
import { setTimeout as sleep } from 'node:timers/promises';
import { RduxError } from '../errors';
import type { Session } from './session';

export type Errand = 'read' | 'write' | 'transaction' | 'commit' | 'rollback';

/** Knex's nested transactions have always shared their parent's statements. pg's never have. */
export type Manner = 'shared' | 'private';

// How long the savepoint must have been silent before it counts as waiting for its guest.
const PATIENCE_MS: Record<Manner, Record<Errand, number>> = {
  shared: { read: 5, write: 5, transaction: 1000, commit: 1000, rollback: 0 },
  private: { read: 5, write: 250, transaction: 1000, commit: 1000, rollback: 0 },
};

export class Guests {
  /** Undefined while a callback marks what is inside, and no one else gets in. */
  manner: Manner | undefined;
  /** It holds changes of others: `inside` it by all signs, or of a `stranger` for all that is known. */
  private carries: 'inside' | 'stranger' | undefined;
  private justAnswered = false;
  private silenceSeen = 0;
  private onHandOver: (() => void) | undefined;
  private readonly handedOver = new Promise<void>((resolve) => (this.onHandOver = resolve));

  constructor(private readonly session: Session) {}

  /** From now on the app ends it by hand. */
  handOver(manner: Manner): void {
    this.manner = manner;
    this.onHandOver?.();
  }

  /** Only code inside the savepoint is woken by one of its answers, so whoever comes now is that. */
  get recognizesCaller(): boolean {
    return this.justAnswered && this.manner !== undefined;
  }

  answered(): void {
    // SQLite's answers need no turn of the event loop, and so tell nothing.
    if (this.justAnswered || this.session.driver.dialect.singleWriter) return;
    this.justAnswered = true;
    process.nextTick(() => (this.justAnswered = false));
  }

  /** Resolves once `errand` may come in, or `hasEnded` says that there is no more need. */
  async admit(errand: Errand, hasEnded: () => boolean): Promise<void> {
    await this.handedOver;
    const patience = PATIENCE_MS[this.manner as Manner][errand];
    while (patience > this.silenceSeen && !hasEnded()) {
      const left = patience - this.session.idleMs;
      if (left > 0) await sleep(left);
      else this.silenceSeen = patience;
    }
  }

  carry(errand: Errand, hasWaited: boolean): void {
    if (errand === 'read' || this.carries === 'stranger') return;
    const isStranger = hasWaited && (this.manner === 'private' || errand === 'transaction');
    this.carries = isStranger ? 'stranger' : 'inside';
  }

  /** The error for the scope around it, if its rollback took along what may not have been its own. */
  afterRollback(): RduxError | undefined {
    if (!this.carries) return undefined;
    const what =
      "A transaction of the app's, inside an action, was rolled back, and with it changes that " +
      'were made while it was open but not through it';
    const advice = 'Make them through that transaction, or before or after it.';
    if (this.carries === 'stranger') {
      return new RduxError('TRANSACTION_ABORTED', `${what}. So nothing was saved. ${advice}`);
    }
    this.session.driver.log.warnOnce(`${what}. ${advice}`);
    return undefined;
  }

  /** The error for the scope around it, if that may not commit with this one still open. */
  whenLeftOpen(): RduxError | undefined {
    const what =
      "A transaction of the app's, inside an action, was neither committed nor rolled back";
    if (this.manner === 'private') {
      return new RduxError(
        'TRANSACTION_ABORTED',
        `${what}, so nothing was saved. End it on the client that began it.`,
      );
    }
    this.session.driver.log.warnOnce(`${what}. It commits with the action.`);
    return undefined;
  }
}
