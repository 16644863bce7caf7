// An action and its children, and whether their captured changes are the whole of what they did.
import type { Core } from '../actions/core';
import { actionsTable, type StoredAction } from '../actions/table';
import type { RduxError } from '../errors';
import { chunks } from '../sql/chunks';
import { oneOf, raw, sql } from '../sql/sql';

const PER_STATEMENT = 1000;
const COLUMNS = raw(
  'id, name, status, kind, parent_id, process_id, origin_id, commit_order, untransacted, reverted_at, erased_at, capture',
);

/** The ids of those whose changes stand, oldest first. Throws where restoring them would undo only half. */
export async function wholeFamilyOf(
  core: Core,
  action: StoredAction,
  refuse: (reason: string) => RduxError,
): Promise<string[]> {
  const standing = [action];
  const reverted = new Set<string>();
  const own = gapIn(action, true);
  if (own) throw refuse(own);
  for (let parents = [action]; parents.length > 0;) {
    const children = await childrenOf(core, parents);
    parents = [];
    for (const child of children) {
      if (child.revertedAt) reverted.add(child.id);
      if (child.revertedAt || reverted.has(child.originId ?? '')) continue;
      const reason = await whyNotPart(core, child);
      if (reason) throw refuse(`its child '${child.name}', action ${child.id}, ${reason}`);
      if (child.status === 'ok') parents.push(child);
    }
    for (const child of parents) standing.push(child);
  }

  const ids = standing.map(({ id }) => id).sort();
  for (const some of chunks(ids, PER_STATEMENT)) {
    const [event] = await core.database.rows(
      sql`select entity from rdux_events where ${oneOf('action_id', some)} and entity_id is not null limit 1`,
    );
    if (event)
      throw refuse(
        `it emitted an event of '${event.entity as string}', which only another event can undo`,
      );
  }
  return ids;
}

/** False where one of them has been erased, pruned or reverted meanwhile. */
export async function markChildrenReverted({ database }: Core, ids: string[]): Promise<boolean> {
  const changes = { revertedAt: new Date(), downSealed: null };
  for (const some of chunks(ids, PER_STATEMENT)) {
    const unspent = sql`${oneOf('id', some)} and reverted_at is null and erased_at is null`;
    if ((await database.run(actionsTable.update(changes, unspent))) < some.length) return false;
  }
  return true;
}

async function childrenOf({ database }: Core, parents: StoredAction[]): Promise<StoredAction[]> {
  const children: StoredAction[] = [];
  for (const some of chunks(parents, PER_STATEMENT)) {
    const ids = some.map(({ id }) => id);
    const rows = await database.rows(
      sql`select ${COLUMNS} from rdux_actions where ${oneOf('parent_id', ids)} order by id`,
    );
    for (const row of rows) children.push(actionsTable.parse(row));
  }
  return children;
}

async function whyNotPart(core: Core, child: StoredAction): Promise<string | undefined> {
  const { status, processId, capture } = child;
  if (child.untransacted) return 'has `transaction: false`';
  if (status === 'running') return 'is still running';
  if (processId && (await core.extensions.isUnderWay(processId, false)))
    return `is a step of process ${processId}, which is under way`;
  if (status !== 'ok') return undefined;
  if (child.erasedAt) return 'has been erased';
  if (child.kind !== null) return "is one of rdux's own";
  if (capture?.down === 'written')
    return 'has a hand-written `down`. A `down` that calls `ctx.revertNested()` can undo that first';
  const gap = gapIn(child, child.commitOrder !== null);
  return gap && `can't be undone, since ${gap}`;
}

/** A child in its parent's transaction is covered by that one's mark. */
function gapIn({ capture }: StoredAction, needsMark: boolean): string | undefined {
  if (!capture) return needsMark ? 'its changes were not captured' : undefined;
  const { uncovered = [], doubt } = capture;
  if (!uncovered?.length) return doubt;
  return (
    `what it did to '${uncovered.join("', '")}' is not on record. Either it altered or dropped the table, ` +
    'or that is neither captured nor left out on purpose: then name it in `captureTables`'
  );
}
