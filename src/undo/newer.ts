import type { StoredAction } from '../actions/table';
import { NOTHING, oneOf, raw, sql, type Executor, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

/** The actions that must be undone before any older one. */
export const BLOCKS_REVERTS = raw(
  'commit_order is not null and parent_id is null and kind is null and reverted_at is null',
);

// A transaction that has itself reverted more than this many is refused rather than trusted.
const MOST_LOOKED_AT = 1000;

function newerActions({ id, streamKey, commitOrder }: StoredAction, limit: number): Sql {
  const inStream = streamKey === null ? NOTHING : sql`and stream_key = ${streamKey}`;
  return sql`select id from rdux_actions
    where commit_order > ${commitOrder} ${inStream} and ${BLOCKS_REVERTS} and id <> ${id}
    order by commit_order limit ${raw(String(limit))}`;
}

/** What stands in the way of reverting `action`, in words. */
export async function findNewer(
  executor: Pick<Executor, 'rows'>,
  action: StoredAction,
): Promise<string | undefined> {
  const [newer] = await executor.rows(newerActions(action, 1));
  return newer ? `action ${newer.id as string}` : findPruned(executor, action);
}

/** The same, among what has committed since the current transaction took its snapshot. */
export async function findUnseenNewer(
  database: Database,
  action: StoredAction,
): Promise<string | undefined> {
  const { beside } = database.pool;
  const committed = (await beside.rows(newerActions(action, MOST_LOOKED_AT))).map(({ id }) => id);
  // Those that this transaction sees, and that did not stop it, it has reverted.
  const seen = await database.rows(
    sql`select id from rdux_actions where ${oneOf('id', committed)} and commit_order is not null`,
  );
  const known = new Set(seen.map(({ id }) => id));
  const unseen = committed.find((id) => !known.has(id)) ?? committed[MOST_LOOKED_AT - 1];
  return unseen ? `action ${unseen as string}` : findPruned(beside, action);
}

async function findPruned(
  executor: Pick<Executor, 'rows'>,
  { streamKey, commitOrder }: StoredAction,
): Promise<string | undefined> {
  const pruned = await executor.rows(sql`select 1 from rdux_pruned_streams
    where stream_key = ${streamKey ?? ''} and commit_order > ${commitOrder}`);
  return pruned.length > 0 ? 'an action that has been pruned' : undefined;
}
