// A Knex transaction that the app opened and will end, and that rdux only joins.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Knex } from 'knex';
import type { Driver } from '../drivers/driver';
import { transactionAborted } from '../drivers/failures';
import { inspect, onStatement, takeOver } from '../drivers/knex-transactions';
import { RduxError } from '../errors';
import { changesNoRows } from '../sql/app-statements';
import { raw } from '../sql/sql';
import { authorInForce } from './author';
import { detached, locate } from './context';
import { Guests } from './guests';
import { ScopeChannel, scopeOf } from './knex-channel';
import { Scope, type Closer } from './scope';
import { Session, transactionEnded } from './session';
import { AppSettings, type Settings } from './settings';

interface Host {
  driver: Driver;
  home: () => Promise<Settings>;
  /** Runs what follows the transaction, so that `close` waits for it. */
  afterwards: (hooks: () => Promise<void>) => unknown;
}

// After five seconds, Knex stops waiting for a rollback and gives the connection to someone else.
const ROLLBACK_PATIENCE_MS = 4000;
const ROLLBACK = raw('rollback');

export async function joinedScope(trx: Knex.Transaction, host: Host): Promise<Scope> {
  const known = scopeOf(trx);
  if (known) return known;
  const { driver, home, afterwards } = host;
  const { connection, parent: outer, ending } = inspect(trx);
  const parent = outer && (await joinedScope(outer, host));
  const settings = driver.dialect.singleWriter ? undefined : new AppSettings(home);
  const session =
    parent?.session ?? new Session(driver, await connection, { joined: true, settings });
  // Another call may have got here first.
  const joined = scopeOf(trx);
  if (joined) return joined;
  if (trx.isCompleted()) throw transactionEnded();

  const closer = new CallersEnd();
  const scope = new Scope(session, closer, parent, parent && new Guests(session, 'shared'));
  if (scope.guests) scope.guests.byHand = true;
  if (parent) parent.turns.child ??= scope;
  takeOver(trx, new ScopeChannel(scope, 'callers'), (keep, send) => closer.end(scope, keep, send));
  onStatement(trx, (text, endsEarlierSavepoint) => {
    const unfinished = unfinishedIn(scope);
    if (!unfinished || unfinished.fate === 'lost') return;
    if (endsEarlierSavepoint) for (const one of unfinished.lineage) one.doom(savepointsCrossed());
    else doubtIfStranger(unfinished, text);
  });

  const finish = async (): Promise<void> => {
    // Where Knex ended it in a way that rdux did not see, no more work may count on it.
    await scope.cut(undefined);
    if (parent) return;
    for (const hook of [...session.afterEnd.splice(0), ...scope.afterCommit]) await hook(false);
  };
  const follow = (): unknown => afterwards(finish);
  detached(() => void ending.then(follow, follow));
  return scope;
}

/** A migration's transaction, in which nothing runs beside rdux, and which it need not see end. */
export async function migrationScope(trx: Knex.Transaction, driver: Driver): Promise<Scope> {
  const session = new Session(driver, await inspect(trx).connection, { joined: true });
  return new Scope(session, new CallersEnd());
}

/** The savepoint of an action or a callback that is still running in `scope`. */
function unfinishedIn(scope: Scope): Scope | undefined {
  const { child } = scope.turns;
  return child?.guests?.byHand ? unfinishedIn(child) : child;
}

/** Only what takes no turns can be sent from outside while an action runs, and it lands under that one's name. */
function doubtIfStranger(scope: Scope, text: string): void {
  const { session, turns } = scope;
  const author = authorInForce(scope);
  const { root, dialect } = session.driver;
  if (turns.child) return doubtIfStranger(turns.child, text);
  if (!author || author.isLoose || locate(root).scope?.session === session) return;
  if (!changesNoRows(text, dialect.singleWriter))
    author.doubt("a nested transaction of its caller's wrote while it ran");
}

function savepointsCrossed(): RduxError {
  return new RduxError(
    'TRANSACTION_ABORTED',
    'A nested transaction of your `trx` ended while an action was running beside it, so nothing was ' +
      'saved. Await one before you start the other.',
  );
}

class CallersEnd implements Closer {
  private asked: { keep: boolean; send: () => Promise<boolean> } | undefined;

  /** An action that is still running in the transaction is cut off, so that no part of it commits. */
  async end(scope: Scope, keep: boolean, send: () => Promise<boolean>): Promise<void> {
    this.asked = { keep, send };
    scope.seal();
    if (!keep) return scope.cut(undefined);
    try {
      await unfinishedIn(scope)?.cut(transactionEnded());
      await scope.commit();
    } catch (error) {
      await scope.cut(error);
      // A savepoint that could not be released leaves its transaction beyond use.
      scope.parent?.doom(error);
      throw error;
    }
  }

  async keep(scope: Scope): Promise<void> {
    const { session, parent } = scope;
    if (!parent) for (const statement of session.lastStatements()) scope.defer(statement);
    await scope.flush();
    // Unasked, it is a savepoint that was left open, and goes with the commit around it.
    if (this.asked && !(await this.asked.send())) throw transactionAborted(session.abortedBy);
  }

  async undo({ session, parent }: Scope): Promise<void> {
    const { asked } = this;
    if (!asked || (asked.keep && parent)) return;
    const timer = new AbortController();
    const quiet = session.quiet().then(() => true);
    const tooLong = parent ? quiet : sleep(ROLLBACK_PATIENCE_MS, false, timer).catch(() => false);
    if (!(await Promise.race([quiet, tooLong]).finally(() => timer.abort()))) {
      session.abandon(transactionEnded());
    }
    // Knex sends no rollback after a commit that failed.
    await (asked.keep ? session.driver.execute(session.connection, ROLLBACK) : asked.send());
  }
}
