// The locks and the numbers that give the actions of a stream their order.
import { hash } from 'node:crypto';
import type { Lock } from '../sql/dialect';
import { sql, type Sql } from '../sql/sql';
import type { Session } from '../transactions/session';
import type { Attempt } from './attempt';
import { actionsTable, type StoredAction } from './table';

/** What a transaction with several top-level actions in it has done so far. */
interface Ledger {
  streams: Set<string>;
  finished: string[];
  /** These copy the final numbers elsewhere. */
  copying: Sql[];
}

// The server's lock table is small, and shared. A transaction with more streams locks them by group.
const MOST_STREAM_LOCKS = 24;
const GROUPS = 32;

const ledgers = new WeakMap<Session, Ledger>();

/**
 * Actions share this lock from their first statement, and a revert takes it alone. So neither
 * ever works from a state that the other is in the middle of changing.
 */
const streamLock = (streamKey: string): string => `stream ${streamKey}`;

const groupLock = (streamKey: string): string =>
  `streams ${hash('sha256', streamKey, 'buffer').readUInt8() % GROUPS}`;

/** Held from a transaction's last statements until its commit. */
const orderLock = (streamKey: string): string => `order ${streamKey}`;

/** The locks that an action takes as its transaction, or savepoint, begins. */
export function openingLocks(attempt: Attempt): Lock[] {
  const { streamKey } = attempt.row;
  if (streamKey === null) return [];
  if (!attempt.plan.aloneInStream)
    return attempt.sharesParentsFate ? [] : [sharedLock(attempt, streamKey)];
  // Its parent may share the stream's lock, and two that both asked for it alone would deadlock.
  // The other lock also keeps every action in the stream from committing first.
  const name = attempt.sharesParentsFate ? orderLock(streamKey) : streamLock(streamKey);
  return [{ name }, { name: groupLock(streamKey) }];
}

export function sharedLock({ outerScope }: Attempt, streamKey: string): Lock {
  const streams = outerScope && ledgerOf(outerScope.session).streams;
  if (streams && streams.size < MOST_STREAM_LOCKS) streams.add(streamKey);
  const isOverflow = streams && !streams.has(streamKey);
  return { name: (isOverflow ? groupLock : streamLock)(streamKey), shared: true };
}

/** The `commitOrder` of an action that has succeeded, and is no part of another. */
export function commitOrder({ core, outerScope }: Attempt, { id, streamKey }: StoredAction): Sql {
  const { dialect } = core.database;
  if (!outerScope)
    return dialect.nextCommitOrder(streamKey === null ? undefined : orderLock(streamKey));
  // The transaction goes on, and would deadlock with the order lock in hand. So it gets a number for
  // now, and another at the commit.
  if (!dialect.singleWriter) {
    const ledger = ledgerOf(outerScope.session);
    ledger.finished.push(id);
    if (streamKey !== null && ledger.streams.size < MOST_STREAM_LOCKS)
      ledger.streams.add(streamKey);
  }
  return dialect.nextCommitOrder();
}

/** Runs `statements` if the action gets another number at the commit, once it has. */
export function afterRenumbering({ core, outerScope }: Attempt, statements: Sql[]): void {
  if (outerScope && !core.database.dialect.singleWriter)
    ledgerOf(outerScope.session).copying.push(...statements);
}

function ledgerOf(session: Session): Ledger {
  const known = ledgers.get(session);
  if (known) return known;
  const ledger: Ledger = { streams: new Set(), finished: [], copying: [] };
  ledgers.set(session, ledger);
  session.beforeCommit.push(() => renumbering(session, ledger));
  return ledger;
}

function renumbering(
  { driver: { dialect } }: Session,
  { streams, finished, copying }: Ledger,
): Sql[] {
  if (finished.length === 0) return [];
  const locking = dialect.lock([...streams].sort().map((key) => ({ name: orderLock(key) })));
  const changes = { commitOrder: dialect.nextCommitOrder() };
  const updates = finished.map((id) =>
    actionsTable.update(changes, sql`id = ${id} and commit_order is not null`),
  );
  return [...(locking ? [locking] : []), ...updates, ...copying];
}
