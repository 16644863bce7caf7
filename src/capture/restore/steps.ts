// From where a row should be, and where it is now, to the write that gets it there.
import { HIDDEN } from '../stored';
import type { AppTable, Texts } from './app-table';
import { conflictError, lastChangeTo, secretError } from './conflicts';
import type { Net, Value } from './net';
import type { ChangedRow, Work } from './work';

export type StepKind = 'delete' | 'insert' | 'update';

export interface Step {
  kind: StepKind;
  table: AppTable;
  rowKey: string;
  values: Texts;
  /** What the actions did to the row. */
  done?: Net;
}

export interface Goal {
  row: ChangedRow;
  /** Undefined where the row neither comes nor goes. */
  exists: boolean | undefined;
  values: Map<string, Value>;
}

/** Where the actions found the row. With `alsoOwn`, for all else where the undo found it. */
export function goalOf(row: ChangedRow, alsoOwn = false): Goal {
  const { table, done, own } = row;
  const presence = done.presence || (alsoOwn ? own.presence : 0);
  const values = new Map<string, Value>();
  for (const net of presence < 0 ? [] : alsoOwn ? [own, done] : [done]) {
    for (const column of net.columns) {
      if (!table.has(column) || table.column(column).generated) continue;
      const { before } =
        (table.ignores(column) ? net.endsOf(column) : net.differenceIn(column)) ?? {};
      if (before !== undefined) values.set(column, before);
    }
  }
  return { row, exists: presence === 0 ? undefined : presence > 0, values };
}

/** Ignored columns get one try, in the `first` round: a trigger may well set them again. */
export async function stepsTo(
  work: Work,
  table: AppTable,
  goals: Goal[],
  first: boolean,
): Promise<Step[]> {
  const wanted = goals.filter(({ exists, values }) => exists !== undefined || values.size > 0);
  const rows = await table.read(
    work.scope,
    wanted.map(({ row }) => row.rowKey),
    [...new Set(wanted.flatMap(({ values }) => [...values.keys()]))],
  );
  const steps: Step[] = [];
  for (const [at, goal] of wanted.entries()) {
    const { rowKey, done, own } = goal.row;
    const now = rows[at];
    // No lock holds a key that is free.
    if (now && done.presence > 0 && own.presence >= 0) {
      const last = await lastChangeTo(work, goal.row, []);
      const reason = 'has taken the key of one that would come back';
      throw await conflictError(work, [{ table, rowKey, actionId: last?.actionId, reason }]);
    }
    const step = { table, rowKey, done };
    if (goal.exists === false) {
      if (now) steps.push({ ...step, kind: 'delete', values: new Map() });
    } else if (now) {
      const values = differences(goal, now, first);
      if (values.size > 0) steps.push({ ...step, kind: 'update', values });
    } else if (goal.exists) steps.push({ ...step, kind: 'insert', values: wholeRow(work, goal) });
  }
  return steps;
}

function differences({ row: { table, done }, values }: Goal, now: Texts, first: boolean): Texts {
  const differing: Texts = new Map();
  for (const [column, value] of values) {
    const text = now.get(column);
    // A hidden value that is still needed has come back with its row's key.
    if (value === HIDDEN || value === text) continue;
    if (!table.ignores(column) || (first && done.endsOf(column).after === text))
      differing.set(column, value);
  }
  return differing;
}

function wholeRow(work: Work, { row, values }: Goal): Texts {
  for (const [column, value] of values)
    if (value === HIDDEN) throw secretError(work, row.table, column);
  return values as Texts;
}
