// How a transaction that rdux opens on a connection of the pool begins and ends.
import { hasCode, RduxError } from '../errors';
import type { Isolation, Lock } from '../sql/dialect';
import { raw, type Sql } from '../sql/sql';
import type { Closer, Scope } from './scope';

export interface Opening {
  locks?: readonly Lock[];
  /** Its first statement is rdux's own, so `begin` can wait and travel with that. */
  lazy?: boolean;
  /** If not given, read committed, which rdux's own work needs whatever the database's default. */
  isolation?: Isolation | 'default';
  readOnly?: boolean;
}

const COMMIT = raw('commit');
const ROLLBACK = raw('rollback');
const FIRST = { patient: true, neutral: true };

export async function begin(scope: Scope, opening: Opening): Promise<void> {
  const { locks = [], lazy, isolation = 'read committed', readOnly } = opening;
  const { session } = scope;
  const { dialect } = session.driver;
  const together = async (statements: Sql[]): Promise<unknown> => {
    for (const statement of statements.slice(0, -1)) scope.defer(statement);
    return (await scope.send(statements.at(-1) as Sql, FIRST)).rows[0]?.isolation;
  };
  if (readOnly) return void (await together(dialect.readOnly.begin));

  const locking = dialect.lock(locks);
  const statements = [dialect.begin(isolation === 'default' ? undefined : isolation)];
  if (locking) statements.push(locking);
  if (lazy && !dialect.singleWriter) return statements.forEach((one) => scope.defer(one));

  const level = await together(statements);
  if (level !== 'repeatable read' && level !== 'serializable') return;
  // Its snapshot is from before the wait for the locks, and would miss what it waited for.
  await together(dialect.beginAgain(locks)).catch((error: unknown) => {
    // The session may still hold them.
    session.abandon(error);
    throw error;
  });
}

export const OWN_TRANSACTION: Closer = {
  async keep(scope) {
    const { wire } = scope.session.driver;
    for (const statement of scope.session.lastStatements()) scope.defer(statement);
    await scope.send(COMMIT, FIRST).catch((error: unknown) => {
      const wasCut =
        hasCode(error, 'DATABASE_UNAVAILABLE') && wire.classify(error.cause) === 'unavailable';
      throw wasCut ? commitUnknown(error) : error;
    });
  },

  async undo({ session }) {
    await session.idle;
    await session.endReading();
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
