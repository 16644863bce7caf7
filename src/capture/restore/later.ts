// Which later changes to a row still stand. Its values can't tell: a later action may have put one back.
import { actionsTable } from '../../actions/table';
import { chunks } from '../../sql/chunks';
import { oneOf, raw, sql } from '../../sql/sql';
import { BATCH } from './log';
import type { Net } from './net';
import { emptyNet, type ChangedRow, type Work } from './work';

export interface Watched {
  row: ChangedRow;
  columns: ReadonlySet<string>;
}

export interface Standing {
  /** Undefined where the row as a whole has come or gone. */
  column: string | undefined;
  actionId: string | null;
}

interface Line {
  net: Net;
  /** The whole rows that have left the key and come to it, from the first that left. */
  turnover: Net | undefined;
  actionId: string | null;
  lastId: number;
  /** Some of its changes have been erased or pruned, so they no longer cancel out. */
  hasHoles: boolean;
  endsInRevert: boolean;
}

interface Descent {
  /** The action that it goes back to through reverts, redos and parents. */
  first: string;
  isFirstPruned: boolean;
  isRevert: boolean;
}

// A retry that another action made is a part of that one, and is reverted with it.
const ABOVE = raw(
  `case when kind = 'revert' then origin_id else coalesce(parent_id, origin_id) end`,
);

// To bound the memory, this many are judged before the next are read.
const MOST_LINES = 2000;

/**
 * For each row that has any, newest first. An action cancels out with its reverts and redos, and
 * writes outside any action with one another, since putting a value back is their only undo.
 */
export async function standingChanges(
  work: Work,
  watched: Watched[],
): Promise<Map<string, Standing[]>> {
  const { found, vacated } = await judge(work, watched, false);
  // Another row may have the key now, and be like this one in the columns that are watched.
  const doubtful = watched.filter(({ row }) => row.done.presence === 0 && vacated.has(row.rowKey));
  for (const [rowKey, standing] of (await judge(work, doubtful, true)).found)
    found.set(rowKey, standing);
  return found;
}

/** `vacated` has the keys that a row has left. */
async function judge(
  work: Work,
  watched: Watched[],
  readsAll: boolean,
): Promise<{ found: Map<string, Standing[]>; vacated: Set<string> }> {
  const byKey = new Map(watched.map((one) => [one.row.rowKey, one]));
  const lines = new Map<string, Map<string | null, Line>>();
  const [found, vacated] = [new Map<string, Standing[]>(), new Set<string>()];
  const { table } = watched[0]?.row ?? {};
  if (!table) return { found, vacated };
  const all = table.counted;
  const read = (rowKey: string): ReadonlySet<string> =>
    readsAll ? all : (byKey.get(rowKey) as Watched).columns;
  const conclude = (rowKey: string, own: Map<string | null, Line>): void => {
    const standing = standingIn(own).filter(
      ({ column }) => column === undefined || byKey.get(rowKey)?.columns.has(column),
    );
    if (standing.length > 0) found.set(rowKey, standing);
    own.clear();
  };
  const others = { actionIds: work.authors, others: true };
  for await (const page of work.log.ofRows(table.name, [...byKey.keys()], work.since, others)) {
    const changes = page.filter(({ rowKey, id, type, afterRow }) => {
      const matters =
        type !== 'update' || Object.keys(afterRow ?? {}).some((one) => read(rowKey).has(one));
      return matters && id > (byKey.get(rowKey)?.row.firstId ?? 0);
    });
    const descents = await descentsOf(
      work,
      changes.flatMap(({ actionId }) => actionId ?? []),
    );
    for (const change of changes) {
      const { rowKey, actionId, id, type } = change;
      const own = lines.get(rowKey) ?? new Map<string | null, Line>();
      const { first = actionId, isFirstPruned, isRevert } = descents.get(actionId) ?? {};
      const line = own.get(first);
      const net = line?.net ?? emptyNet(table);
      net.add(change, read(rowKey));
      const leaves = type === 'delete' || type === 'move_out';
      if (leaves) vacated.add(rowKey);
      const turnover = line?.turnover ?? (readsAll && leaves ? emptyNet(table) : undefined);
      if (type !== 'update') turnover?.add(change, all);
      const hasHoles = Boolean(line?.hasHoles || change.erased || isFirstPruned);
      const endsInRevert = isRevert === true;
      own.set(first, { net, turnover, actionId, lastId: id, hasHoles, endsInRevert });
      lines.set(rowKey, own);
      if (own.size > MOST_LINES) conclude(rowKey, own);
    }
  }
  for (const [rowKey, own] of lines) conclude(rowKey, own);
  return { found, vacated };
}

function standingIn(lines: Map<string | null, Line>): Standing[] {
  return [...lines.values()]
    .filter(({ hasHoles, endsInRevert }) => !(hasHoles && endsInRevert))
    .sort((a, b) => b.lastId - a.lastId)
    .flatMap((line): Standing[] => {
      const { net, actionId } = line;
      if (net.presence !== 0 || leftAnotherRow(line)) return [{ column: undefined, actionId }];
      return changedIn(net).map((column) => ({ column, actionId }));
    });
}

/** A hand-written `down` is taken to bring back the same row, even with other values. */
function leftAnotherRow({ net, turnover, endsInRevert }: Line): boolean {
  if (endsInRevert || turnover?.presence !== 0) return false;
  return changedIn(turnover).length > 0 && changedIn(net).length > 0;
}

function changedIn(net: Net): string[] {
  return net.columns.filter((column) => {
    const { before, after } = net.differenceIn(column) ?? {};
    // One side alone is a column that was added between a delete and its revert.
    return before !== undefined && after !== undefined;
  });
}

async function descentsOf({ scope }: Work, ids: string[]): Promise<Map<string | null, Descent>> {
  const descents = new Map<string | null, Descent>();
  for (const some of chunks([...new Set(ids)], BATCH)) {
    const rows = await scope.rows(sql`with recursive line (start, start_kind, id, above) as (
        select id, kind, id, ${ABOVE} from ${actionsTable.name} where ${oneOf('id', some)}
        union select start, start_kind, action.id, ${ABOVE}
          from line join ${actionsTable.name} as action on action.id = line.above)
      select start, start_kind, id, above from line
      where not exists (select 1 from ${actionsTable.name} as action where action.id = line.above)`);
    for (const { start, start_kind: kind, id, above } of rows) {
      descents.set(start as string, {
        first: (above ?? id) as string,
        isFirstPruned: above !== null,
        isRevert: kind === 'revert',
      });
    }
  }
  return descents;
}
