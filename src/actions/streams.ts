// The locks and the numbers that give the actions of a stream their order.
import { hash } from 'node:crypto';
import type { Lock } from '../sql/dialect';
import { raw, sql, type Sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import type { Session } from '../transactions/session';
import type { Attempt } from './attempt';
import { actionsTable, keyOf, type StoredAction } from './table';

/** What a transaction with several top-level actions in it has done so far. */
interface Ledger {
  streams: Set<string>;
  finished: { key: Partial<StoredAction>; scope: Scope }[];
  /** These copy the final numbers elsewhere. */
  copying: Sql[];
  /** What it read of rdux's tables would then put it in conflict with every other. */
  isSerializable: boolean;
}

const IF_SERIALIZABLE = raw(
  `select 1 where current_setting('transaction_isolation') = 'serializable'`,
);
const HAS_NUMBER = raw('rdux_actions.commit_order is not null');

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

/** Its transaction goes on, and would deadlock with the order lock in hand. So it gets another number at the commit. */
export function isRenumbered({ core, outerScope }: Attempt): boolean {
  return outerScope !== undefined && !core.database.dialect.singleWriter;
}

/** The `commitOrder` of an action that has succeeded in `scope`, and is no part of another. */
export function commitOrder(attempt: Attempt, scope: Scope, row: StoredAction): Sql {
  const { dialect } = attempt.core.database;
  const { streamKey } = row;
  if (!isRenumbered(attempt))
    return dialect.nextCommitOrder(streamKey === null ? undefined : orderLock(streamKey));
  const ledger = ledgerOf(scope.session);
  if (ledger.finished.push({ key: keyOf(row), scope }) === 1)
    scope.defer(IF_SERIALIZABLE, { onRow: () => (ledger.isSerializable = true) });
  if (streamKey !== null && ledger.streams.size < MOST_STREAM_LOCKS) ledger.streams.add(streamKey);
  return dialect.nextCommitOrder();
}

/** Runs `statements` once the actions have their final numbers, unless the transaction is serializable. */
export function afterRenumbering({ session }: Scope, statements: Sql[]): void {
  ledgerOf(session).copying.push(...statements);
}

function ledgerOf(session: Session): Ledger {
  const known = ledgers.get(session);
  if (known) return known;
  const ledger: Ledger = { streams: new Set(), finished: [], copying: [], isSerializable: false };
  ledgers.set(session, ledger);
  session.beforeCommit.push(() => renumbering(session, ledger));
  return ledger;
}

function renumbering(
  { driver: { dialect }, hasAppRollbacks }: Session,
  { streams, finished, copying, isSerializable }: Ledger,
): Sql[] {
  if (finished.length === 0) return [];
  const locking = dialect.lock([...streams].sort().map((key) => ({ name: orderLock(key) })));
  const changes = { commitOrder: dialect.nextCommitOrder() };
  // This inserts a record that is missing, so it is only for those that no known rollback has taken.
  const unread = (key: Partial<StoredAction>): Sql =>
    actionsTable.updateUnread({ ...key, status: 'rolled_back', meta: {} }, changes, HAS_NUMBER);
  const updates = finished
    .filter(({ scope }) => scope.fate !== 'lost')
    .map(({ key }) =>
      isSerializable && !hasAppRollbacks
        ? unread(key)
        : actionsTable.update(changes, sql`id = ${key.id} and ${HAS_NUMBER}`),
    );
  return [...(locking ? [locking] : []), ...updates, ...(isSerializable ? [] : copying)];
}
