// On one connection, a savepoint takes in whatever runs while it is open, and its rollback undoes
// that too. So others wait for it. But where the app ends a savepoint by hand (`BEGIN` on a pg
// client, Knex's `transaction()` with no callback), nothing marks the code inside it, and a statement
// that waits may be just what the savepoint is waiting for. This decides who is let in.
import { RduxError } from '../errors';
import type { Session } from './session';

export type Errand = 'read' | 'write' | 'transaction' | 'commit' | 'rollback';

/**
 * What the code that opened the savepoint expects. On a handle that it knows for a transaction, that
 * others' statements are `shared`. On what it takes for a pool, that the connection is `private`.
 * On its own `trx`, `plain` Knex, which shares even while a callback runs.
 */
export type Manner = 'shared' | 'private' | 'plain';

// How long the savepoint must have been silent before it counts as waiting for its guest.
const BY_HAND_MS: Record<Errand, number> = {
  read: 250,
  write: 250,
  transaction: 1000,
  commit: 1000,
  rollback: 0,
};
const CALLBACK_MS = 2000;
export const RECOGNIZED_MS = 5;

export class Guests {
  /** No callback marks what is inside it. */
  byHand = false;
  /** The longest silence after which someone was let in. No one need sit through it again. */
  silenceSeen = 0;
  private mixed: 'perhaps' | 'likely' | undefined;
  private justAnswered = false;

  constructor(
    private readonly session: Session,
    readonly manner: Manner,
  ) {}

  patienceWith(errand: Errand): number {
    if (this.byHand) return BY_HAND_MS[errand];
    // A callback that expects no waiting may await a query that was started beside it, such as a cached one.
    const isGuest = errand !== 'commit' && errand !== 'rollback';
    return this.manner !== 'shared' && isGuest ? CALLBACK_MS : Infinity;
  }

  /** Whoever comes straight after one of the savepoint's answers was woken by it, and so is inside. */
  recognizes(errand: Errand): boolean {
    // SQLite may answer with no turn of the event loop, and a transaction is too much to stake on that.
    const isCertain = errand !== 'transaction' || !this.session.driver.dialect.singleWriter;
    return this.byHand && this.justAnswered && isCertain;
  }

  answered(): void {
    if (this.justAnswered) return;
    this.justAnswered = true;
    process.nextTick(() => (this.justAnswered = false));
  }

  /** Notes what a guest has done inside. */
  carry(errand: Errand, recognized: boolean): void {
    if (errand === 'read' && recognized) return;
    const expected = this.manner !== 'private' && errand !== 'transaction';
    if (recognized || expected || errand === 'read') this.mixed ??= 'perhaps';
    else this.mixed = 'likely';
  }

  /** The error for the scope around it, if its rollback is likely to have taken along the work of others. */
  afterRollback(): RduxError | undefined {
    if (!this.mixed) return undefined;
    const what =
      "A transaction of the app's, which was a savepoint, was rolled back, and with it work that " +
      'ran while it was open but not through it';
    const advice = 'Run that through the transaction, or before or after it.';
    if (this.mixed === 'likely') {
      return new RduxError('TRANSACTION_ABORTED', `${what}. So nothing was saved. ${advice}`);
    }
    this.session.driver.log.warn(`${what}. ${advice}`);
    return undefined;
  }

  /** The error for the scope around it, if that may not commit with this one still open. */
  whenLeftOpen(): RduxError | undefined {
    const what =
      "A transaction of the app's, which was a savepoint, was neither committed nor rolled back";
    if (this.manner === 'private') {
      return new RduxError(
        'TRANSACTION_ABORTED',
        `${what}, so nothing was saved. End it on the client that began it.`,
      );
    }
    this.session.driver.log.warnOnce(`${what}. It commits with the transaction around it.`);
    return undefined;
  }
}
