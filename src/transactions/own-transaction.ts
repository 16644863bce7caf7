// How a transaction that rdux opens on a connection of the pool begins and ends.
import type { Response } from '../drivers/wire';
import { hasCode, RduxError } from '../errors';
import type { Isolation, Lock } from '../sql/dialect';
import { raw, type Sql } from '../sql/sql';
import { sign, type Author } from './author';
import type { Closer, Scope } from './scope';

export interface Opening {
  locks?: readonly Lock[];
  /** Its first statement is rdux's own, so `begin` can wait and travel with that. */
  lazy?: boolean;
  /** If not given, read committed, which rdux's own work needs whatever the database's default. */
  isolation?: Isolation | 'default';
  readOnly?: boolean;
  /** Whose its captured changes are. */
  author?: Author<Scope>;
}

const COMMIT = raw('commit');
const ROLLBACK = raw('rollback');
const FIRST = { patient: true, neutral: true };

export function begin(scope: Scope, opening: Opening): Promise<unknown> | undefined {
  const { locks = [], lazy, isolation = 'read committed', readOnly, author } = opening;
  const { dialect } = scope.session.driver;
  if (readOnly) return sendTogether(scope, dialect.readOnly.begin);

  if (author?.prepare) return begin(scope, { locks, isolation })?.then(() => sign(scope, author));

  const locking = dialect.lock(locks);
  const statements = [dialect.begin(isolation === 'default' ? undefined : isolation)];
  if (author) {
    scope.author = author;
    statements.push(...author.signature);
  }
  if (locking) statements.push(locking);
  if (lazy && !dialect.singleWriter) return void statements.forEach((one) => scope.defer(one));

  const begun = sendTogether(scope, statements);
  if (locking) return begun.then(({ rows }) => renewSnapshot(scope, locks, rows[0]?.isolation));
  scope.session.isOnlySigned = author !== undefined;
  return begun;
}

/** Above read committed, the snapshot is from before the wait for the locks, and misses what it waited for. */
async function renewSnapshot(scope: Scope, locks: readonly Lock[], level: unknown): Promise<void> {
  if (level !== 'repeatable read' && level !== 'serializable') return;
  const { session } = scope;
  const again = [...session.driver.dialect.beginAgain(locks), ...(scope.author?.signature ?? [])];
  await sendTogether(scope, again).catch((error: unknown) => {
    // The session may still hold them.
    session.abandon(error);
    throw error;
  });
}

function sendTogether(scope: Scope, statements: Sql[]): Promise<Response> {
  for (const statement of statements.slice(0, -1)) scope.defer(statement);
  return scope.send(statements.at(-1) as Sql, FIRST);
}

export const OWN_TRANSACTION: Closer = {
  keep(scope) {
    const { wire } = scope.session.driver;
    for (const statement of scope.session.lastStatements()) scope.defer(statement);
    return scope.send(COMMIT, FIRST).catch((error: unknown) => {
      const wasCut =
        hasCode(error, 'DATABASE_UNAVAILABLE') && wire.classify(error.cause) === 'unavailable';
      throw wasCut ? commitUnknown(error) : error;
    });
  },

  async undo({ session }) {
    await session.quiet();
    await session.driver.execute(session.connection, ROLLBACK);
  },
};

function commitUnknown(cause: unknown): RduxError {
  return new RduxError(
    'COMMIT_UNKNOWN',
    'The connection was lost during the commit, so the change may or may not be saved. ' +
      'Look at the record, or repeat the call with the same idempotency key.',
    { cause },
  );
}
