// Which later changes to a row still stand. Its values can't tell: a later action may have put one back.
import { actionsTable } from '../../actions/table';
import { chunks } from '../../sql/chunks';
import { oneOf, raw, sql } from '../../sql/sql';
import { BATCH } from './log';
import { Net } from './net';
import type { ChangedRow, Work } from './work';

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
  actionId: string | null;
  lastId: number;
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
  const byKey = new Map(watched.map((one) => [one.row.rowKey, one]));
  const lines = new Map<string, Map<string | null, Line>>();
  const found = new Map<string, Standing[]>();
  const { table } = watched[0]?.row ?? {};
  if (!table) return found;
  const others = { actionIds: work.authors, others: true };
  for await (const page of work.log.ofRows(table.name, [...byKey.keys()], work.since, others)) {
    const changes = page.filter(({ rowKey, id, type, afterRow }) => {
      const { row, columns } = byKey.get(rowKey) as Watched;
      const matters =
        type !== 'update' || Object.keys(afterRow ?? {}).some((one) => columns.has(one));
      return matters && id > (row.firstId ?? 0);
    });
    const firsts = await firstsOf(
      work,
      changes.flatMap(({ actionId }) => actionId ?? []),
    );
    for (const change of changes) {
      const { rowKey, actionId, id } = change;
      const own = lines.get(rowKey) ?? new Map<string | null, Line>();
      const first = actionId && (firsts.get(actionId) ?? actionId);
      const net = own.get(first)?.net ?? new Net((stored) => table.triggers.toCodecText(stored));
      net.add(change, byKey.get(rowKey)?.columns);
      lines.set(rowKey, own.set(first, { net, actionId, lastId: id }));
      if (own.size <= MOST_LINES) continue;
      const standing = standingIn(own);
      if (standing.length > 0) found.set(rowKey, standing);
      own.clear();
    }
  }
  for (const [rowKey, own] of lines) {
    const standing = standingIn(own);
    if (standing.length > 0) found.set(rowKey, standing);
  }
  return found;
}

function standingIn(lines: Map<string | null, Line>): Standing[] {
  return [...lines.values()]
    .sort((a, b) => b.lastId - a.lastId)
    .flatMap(({ net, actionId }): Standing[] => {
      if (net.presence !== 0) return [{ column: undefined, actionId }];
      return net.columns
        .filter((column) => {
          const { before, after } = net.differenceIn(column) ?? {};
          // One side alone is a column that was added between a delete and its revert.
          return before !== undefined && after !== undefined;
        })
        .map((column) => ({ column, actionId }));
    });
}

/** For each action, the one that it goes back to through reverts, redos and parents. */
async function firstsOf({ scope }: Work, actionIds: string[]): Promise<Map<string, string>> {
  const firsts = new Map<string, string>();
  for (const some of chunks([...new Set(actionIds)], BATCH)) {
    const rows = await scope.rows(sql`with recursive line (start, id, above) as (
        select id, id, ${ABOVE} from ${actionsTable.name} where ${oneOf('id', some)}
        union select start, action.id, ${ABOVE}
          from line join ${actionsTable.name} as action on action.id = line.above)
      select start, coalesce(above, id) as first from line
      where not exists (select 1 from ${actionsTable.name} as action where action.id = line.above)`);
    for (const { start, first } of rows) firsts.set(start as string, first as string);
  }
  return firsts;
}
