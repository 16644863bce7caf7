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
    const descents = await descentsOf(
      work,
      changes.flatMap(({ actionId }) => actionId ?? []),
    );
    for (const change of changes) {
      const { rowKey, actionId, id } = change;
      const own = lines.get(rowKey) ?? new Map<string | null, Line>();
      const { first = actionId, isFirstPruned, isRevert } = descents.get(actionId) ?? {};
      const line = own.get(first);
      const net = line?.net ?? new Net((stored) => table.triggers.toCodecText(stored));
      net.add(change, byKey.get(rowKey)?.columns);
      const hasHoles = Boolean(line?.hasHoles || change.erased || isFirstPruned);
      own.set(first, { net, actionId, lastId: id, hasHoles, endsInRevert: isRevert === true });
      lines.set(rowKey, own);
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
    .filter(({ hasHoles, endsInRevert }) => !(hasHoles && endsInRevert))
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
