// Captured changes are put down to whoever the transaction names at that moment. Each scope has one
// author, whose name is set as it begins, and which ends with it: a rollback takes it back by itself.
import type { Executor, Sql } from '../sql/sql';
import type { Session } from './session';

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

/** What a scope knows of its author. */
export interface Signed {
  readonly parent?: Signed;
  readonly author: Pick<Author<never>, 'signature' | 'noSignature'> | undefined;
}

interface Signable<Room> extends Executor {
  readonly session: Session;
  readonly parent?: Room;
  author: Author<Room> | undefined;
  readonly lastErrand: (() => Promise<unknown> | undefined) | undefined;
}

export function authorInForce<Room extends Pick<Signed, 'author'> & { parent?: Room }>(
  scope: Room | undefined,
): Room['author'] {
  return scope && (scope.author ?? authorInForce(scope.parent));
}

/** Puts what the scope writes from here on down to `author`. No one else may be using it yet. */
export async function sign<Room extends Signable<Room>>(
  scope: Room,
  author: Author<Room>,
): Promise<void> {
  await author.prepare?.(scope);
  scope.author = author;
  for (const statement of author.signature) await scope.run(statement);
}

/** Gives the scope around it its own author again. */
export function signOff({ author, parent }: Signed): Sql[] {
  return author ? (authorInForce(parent)?.signature ?? author.noSignature) : [];
}

/** Out of turn, just before the scope is kept. Undefined where there is nothing to do. */
export function tidyUp<Room extends Signable<Room>>(scope: Room): Promise<void> | undefined {
  const author = scope.parent ? undefined : scope.author;
  if (!author && !scope.lastErrand) return undefined;
  return (async () => {
    await scope.lastErrand?.();
    if (author?.isLoose) await author.review(scope, true);
    if (author) scope.session.beforeCommit.push(() => author.beforeCommit);
  })();
}
