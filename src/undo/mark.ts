import type { LinkKey } from '../actions/links';
import { actionsTable, keyOf, loadAction, type StoredAction } from '../actions/table';
import { conflictIn } from '../drivers/failures';
import { raw, sql, type Executor } from '../sql/sql';
import { findById, WAS_UPDATED } from '../sql/table';
import type { Database } from '../transactions/database';
import type { Scope } from '../transactions/scope';
import { findNewer, findUnseenNewer } from './newer';
import { refuseIfSpent, refuseNewer } from './refusals';
import { findTouched } from './touched';

const UNSPENT = raw('rdux_actions.reverted_at is null and rdux_actions.erased_at is null');

/**
 * Checks again under the revert's locks, and gives the original's children and rows. The mark rolls
 * back with the rest if `down` fails.
 */
export async function markReverted(
  database: Database,
  original: StoredAction,
  inOrder: boolean,
): Promise<{ children: StoredAction[]; touched: LinkKey[] }> {
  const scope = database.scope as Scope;
  // What a serializable revert read of rdux's tables would put it in conflict with every action.
  const unread = scope.session.traits.serializable === true && !scope.parent;
  const reader: Pick<Executor, 'rows'> = unread ? database.pool.beside : scope;

  const marked = await mark(database, original, unread);
  if (inOrder) {
    refuseNewer(marked, await findNewer(reader, marked));
    if (await scope.hasOldSnapshot()) refuseNewer(marked, await findUnseenNewer(database, marked));
  }
  const children = actionsTable.select(sql`parent_id = ${original.id}`);
  return {
    children: (await reader.rows(sql`${children} order by id`)).map(actionsTable.parse),
    touched: await findTouched(reader, original.id),
  };
}

async function mark(
  database: Database,
  original: StoredAction,
  unread: boolean,
): Promise<StoredAction> {
  const { id } = original;
  const changes = { revertedAt: new Date(), downSealed: null };
  const statement = unread
    ? sql`${actionsTable.updateUnread(keyOf(original), changes, UNSPENT)} returning *, ${raw(WAS_UPDATED)} as proof`
    : sql`${actionsTable.update(changes, sql`id = ${id} and ${UNSPENT}`)} returning *, 1 as proof`;
  const [row] = await database.rows(statement).catch(async (error: unknown) => {
    // Above read committed, this is how the loser of a race is told.
    const now = conflictIn(error) && (await findById(database.pool.beside, actionsTable, id));
    if (now) refuseIfSpent(now);
    throw error;
  });
  if (row?.proof) return actionsTable.parse(row);
  const now = await loadAction({ database: unread ? database.pool.beside : database }, id);
  refuseIfSpent(now);
  return now;
}
