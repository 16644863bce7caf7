// Changes go only once their action's record is gone, so nothing can be reverted with a part of them.
import { walkByTime, type Source } from '../capture/read/time-walk';
import { actionPath, along, idIs, indexed, type Found } from '../capture/read/walks';
import { changesTable } from '../capture/stored';
import { chunks } from '../sql/chunks';
import { oneOf, sql, type Row } from '../sql/sql';
import type { Database } from '../transactions/database';

export interface ChangePruning {
  database: Database;
  dryRun: boolean;
  /** Changes per transaction. */
  size: number;
  onBatch: (count: number) => void;
}

const ACTIONS_PER_STATEMENT = 500;

export async function pruneChangesOf(pruning: ChangePruning, actionIds: string[]): Promise<void> {
  const { database, size } = pruning;
  const { dialect } = database;
  for (const ids of chunks(actionIds.toSorted(), ACTIONS_PER_STATEMENT)) {
    for (let left = ids; left.length > 0;) {
      let rows =
        await database.rows(sql`select id, action_id, type from ${indexed(dialect, 'action')}
        where ${oneOf('action_id', left)} and action_id is not null order by action_id, id limit ${size}`);
      await remove(pruning, rows);
      if (rows.length < size) break;
      // The last one may have many more, and is gone through on its own.
      const large = rows.at(-1)?.action_id as string;
      while (rows.length === size) {
        const beyond = [idIs('>', rows.at(-1)?.id)];
        const order = { newestFirst: false, size };
        rows = await database.rows(along(actionPath(dialect, large), beyond, order, 'id, type'));
        await remove(pruning, rows);
      }
      left = left.filter((id) => id > large);
    }
  }
}

/** Those made outside any action, or inside one whose record is gone. */
export async function pruneOwnerless(
  pruning: ChangePruning,
  source: Source,
  before: Date,
): Promise<void> {
  const { database, size } = pruning;
  const columns =
    'id, type, (select 1 from rdux_actions where rdux_actions.id = rdux_changes.action_id) as owned';
  let cursor: string | null = null;
  do {
    const range = { cursor, since: undefined, until: before, newestFirst: false, size };
    const found: Found = await walkByTime(database, [source], [], range, columns);
    const ownerless = found.rows.filter(({ owned }) => !owned);
    await remove(pruning, ownerless);
    cursor = found.cursor;
  } while (cursor !== null);
}

async function remove({ database, dryRun, onBatch }: ChangePruning, rows: Row[]): Promise<void> {
  if (rows.length === 0) return;
  const ids = rows.map(({ id }) => id);
  const removed = dryRun ? rows : await deleteChanges(database, ids);
  onBatch(removed.filter(({ type }) => type !== 'move_out').length);
}

/** `rowAt` must know how far a table's history has holes. */
function deleteChanges(database: Database, ids: unknown[]): Promise<Row[]> {
  const { skipLocked } = database.dialect;
  return database.transaction(async (scope) => {
    const rows = await scope.rows(sql`delete from rdux_changes where id in (
      select id from rdux_changes where ${oneOf('id', ids)} ${skipLocked}) returning table_name, type, created_at`);
    const newest = new Map<string, Date>();
    for (const { tableName, createdAt } of rows.map(changesTable.parse))
      if (createdAt > (newest.get(tableName) ?? new Date(0))) newest.set(tableName, createdAt);
    for (const table of [...newest.keys()].sort()) {
      const time = newest.get(table)?.toISOString();
      await scope.run(sql`update rdux_captures set pruned_until = ${time}
        where table_name = ${table} and (pruned_until is null or pruned_until < ${time})`);
    }
    return rows;
  });
}
