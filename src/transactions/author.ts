// Captured changes are put down to whoever the transaction names at that moment. Each scope has one
// author, whose name is set as it begins, and which ends with it: a rollback takes it back by itself.
import type { Sql } from '../sql/sql';

export const LEFT_OPEN = 'a transaction that it began was still open when it ended';

/** An action whose changes are captured as its own. `Room` is a scope. A reason completes "… can't be reverted: ". */
export interface Author<Room> {
  /** Puts what the transaction writes from here on down to it. */
  readonly signature: Sql[];
  /** Puts it down to no one, and leaves nothing behind. */
  readonly noSignature: Sql[];
  /** For a transaction that has its signature to the end. */
  readonly beforeCommit: Sql[];
  /** Where it is set, it must run ahead of the signature. */
  readonly prepare: ((scope: Room) => Promise<void>) | undefined;
  /** It is performing with no transaction, so each one that it begins is its own. */
  readonly isLoose: boolean;
  /** Out of turn: learns what the transaction has written to, or with `atCommit` will have by its end. */
  review(scope: Room, atCommit: boolean): Promise<void>;
  /** It may have done what its changes don't show. The function that this gives takes that back. */
  doubt(reason: string): () => void;
}
