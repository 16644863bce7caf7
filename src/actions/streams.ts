import type { Dialect, Lock } from '../database/dialect';
import type { Executor } from '../database/driver';
import { NOTHING, raw, sql, type Sql } from '../database/sql';
import type { StoredAction } from './table';

/**
 * Actions share this lock from their first statement, and a revert takes it alone. So neither
 * ever works from a state that the other is in the middle of changing.
 */
export function streamLock(streamKey: string, alone = false): Lock {
  return { name: `stream ${streamKey}`, shared: !alone };
}

/** Drawn in the last statement, under a second lock that lasts only until the commit. */
export function commitOrder(dialect: Dialect, streamKey: string | null): Sql {
  return dialect.nextCommitOrder(streamKey === null ? undefined : `order ${streamKey}`);
}

/** The actions that must be undone before any older one. */
export const BLOCKS_REVERTS = raw(
  'commit_order is not null and parent_id is null and kind is null and reverted_at is null',
);

export function newerActionQuery({ id, streamKey, commitOrder }: StoredAction): Sql {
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
