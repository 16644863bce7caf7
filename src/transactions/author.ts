// Captured changes are put down to whoever the transaction names at that moment. Each scope has one
// author, whose name is set as it begins, and which ends with it: a rollback takes it back by itself.
import type { Sql } from '../sql/sql';
import type { Session } from './session';

/** An action whose changes are captured as its own. `Room` is a scope. */
export interface Author<Room> {
  /** Puts what the transaction writes from here on down to it. */
  readonly signature: Sql[];
  /** The same, to no one. */
  readonly noSignature: Sql[];
  /** For a transaction that has had a signature. */
  readonly beforeCommit: () => Sql[];
  /** Where it is set, it must run ahead of the signature. */
  readonly prepare: ((scope: Room) => Promise<void>) | undefined;
  /** It is performing with no transaction, so each one that it begins is its own. */
  readonly isLoose: boolean;
  /** Learns what the transaction has written to, while it is still open. */
  review(scope: Room): Promise<void>;
  /** It has done what its changes may not show. The reason completes "… can't be reverted: ". */
  doubt(reason: string): void;
}

export function expectSignature<Room>({ beforeCommit }: Session, author: Author<Room>): void {
  if (!beforeCommit.includes(author.beforeCommit)) beforeCommit.push(author.beforeCommit);
}
