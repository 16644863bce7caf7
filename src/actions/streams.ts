import type { Dialect, Lock } from '../sql/dialect';
import type { Executor } from '../sql/sql';
import { NOTHING, raw, sql, type Sql } from '../sql/sql';
import type { Attempt } from './attempt';
import type { StoredAction } from './table';

/**
 * Actions share this lock from their first statement, and a revert takes it alone. So neither
 * ever works from a state that the other is in the middle of changing.
 */
export function streamLock(streamKey: string, alone = false): Lock {
  return { name: `stream ${streamKey}`, shared: !alone };
}

/** Held from an action's last statement until its commit. */
const orderLock = (streamKey: string): string => `order ${streamKey}`;

export function commitOrder(dialect: Dialect, streamKey: string | null): Sql {
  return dialect.nextCommitOrder(streamKey === null ? undefined : orderLock(streamKey));
}

/** The lock that an action takes as its transaction, or savepoint, begins. */
export function openingLock(attempt: Attempt): Lock | undefined {
  const { streamKey } = attempt.row;
  const { aloneInStream } = attempt.plan;
  if (streamKey === null) return undefined;
  if (!attempt.sharesParentsFate) return streamLock(streamKey, aloneInStream);
  // Its parent may share the stream's lock, and two that both asked for it alone would deadlock.
  // The other lock also keeps every action in the stream from committing first.
  return aloneInStream ? { name: orderLock(streamKey) } : undefined;
}

/** The actions that must be undone before any older one. */
export const BLOCKS_REVERTS = raw(
  'commit_order is not null and parent_id is null and kind is null and reverted_at is null',
);

function newerActionQuery({ id, streamKey, commitOrder }: StoredAction): Sql {
  const inStream = streamKey === null ? NOTHING : sql`and stream_key = ${streamKey}`;
  return sql`select id from rdux_actions
    where commit_order > ${commitOrder} ${inStream} and ${BLOCKS_REVERTS} and id <> ${id}
    order by commit_order limit 1`;
}

/** What stands in the way of reverting `action`, in words. */
export async function findNewer(
  executor: Executor,
  action: StoredAction,
): Promise<string | undefined> {
  const [newer] = await executor.rows(newerActionQuery(action));
  if (newer) return `action ${newer.id as string}`;
  const pruned = await executor.rows(sql`select 1 from rdux_pruned_streams
    where stream_key = ${action.streamKey ?? ''} and commit_order > ${action.commitOrder}`);
  return pruned.length > 0 ? 'an action that has been pruned' : undefined;
}
