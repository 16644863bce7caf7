// Before anything is written: locks each row, and sees that it is as the actions left it.
import { isDeepStrictEqual } from 'node:util';
import { sqliteCodec } from '../../tables/sqlite-codec';
import { constantDefault } from '../../tables/values';
import { HIDDEN, isHidden, type StoredRow } from '../stored';
import type { AppTable, Texts } from './app-table';
import { conflictError, MOST_CONFLICTS, secretError, type Finding } from './conflicts';
import { standingChanges, type Standing } from './later';
import type { StepKind } from './steps';
import type { ChangedRow, Work } from './work';

/** What the undo has to do in one table. */
export interface TablePlan {
  table: AppTable;
  kinds: Set<StepKind>;
  hasMoves: boolean;
}

export async function checkRows(work: Work, tables: AppTable[]): Promise<TablePlan[]> {
  const findings: Finding[] = [];
  const plans: TablePlan[] = [];
  for (const table of tables) {
    const plan: TablePlan = { table, kinds: new Set(), hasMoves: false };
    plans.push(plan);
    for await (const rows of work.rowsOf(table)) {
      for (const row of rows) {
        refuseIfBeyondReach(work, row);
        const { presence, hasMoved } = row.done;
        plan.kinds.add(presence === 0 ? 'update' : presence > 0 ? 'insert' : 'delete');
        plan.hasMoves ||= hasMoved;
      }
      for (const finding of await conflictsIn(work, table, rows)) findings.push(finding);
      if (findings.length >= MOST_CONFLICTS) throw await conflictError(work, findings);
    }
  }
  if (findings.length > 0) throw await conflictError(work, findings);
  return plans;
}

function refuseIfBeyondReach(work: Work, { table, rowKey, done }: ChangedRow): void {
  if (
    Object.values(JSON.parse(rowKey) as StoredRow).some((part) => part === null || isHidden(part))
  )
    throw work.request.refuse(
      `it changed a row of '${table.name}' whose key is null, or was not stored`,
    );
  const key = table.keyOf(rowKey);
  if (key.size !== table.key.length || table.key.some(({ name }) => !key.has(name)))
    throw work.request.refuse(`the primary key of '${table.name}' has changed since`);
  for (const column of done.columns) {
    const isNeeded = done.presence > 0 || (done.presence === 0 && !table.ignores(column));
    if (!table.has(column)) {
      if (!isNeeded || done.differenceIn(column)?.before === undefined) continue;
      throw work.request.refuse(
        `the column '${column}' of '${table.name}' has been dropped or renamed since`,
      );
    }
    const isLost = done.lostSecretIn(column) && !table.column(column).generated;
    if (isLost && (isNeeded || done.hasMoved)) throw secretError(work, table, column);
  }
}

async function conflictsIn(work: Work, table: AppTable, rows: ChangedRow[]): Promise<Finding[]> {
  const all = table.counted;
  const changed = rows.map(({ done }) =>
    done.presence < 0
      ? [...all]
      : done.columns.filter((column) => all.has(column) && done.differenceIn(column)),
  );
  const now = await table.read(
    work.scope,
    rows.map(({ rowKey }) => rowKey),
    [...new Set(changed.flat())],
  );
  // Only with the locks in hand has every earlier writer committed.
  const watched = rows
    .map((row, at) => ({ row, columns: row.done.presence === 0 ? new Set(changed[at]) : all }))
    .filter(({ row, columns }) => columns.size > 0 || row.done.presence !== 0);
  const later = await standingChanges(work, watched);
  return rows.flatMap((row, at) =>
    conflictsOf(row, changed[at] ?? [], now[at], later.get(row.rowKey) ?? []),
  );
}

function conflictsOf(
  { table, rowKey, done }: ChangedRow,
  changed: string[],
  now: Texts | undefined,
  later: Standing[],
): Finding[] {
  if (done.presence === 0 && changed.length === 0) return [];
  const whole = later.find(({ column }) => column === undefined);
  const at = { table, rowKey, actionId: whole?.actionId };
  if (done.presence > 0 && now)
    return [{ ...at, reason: 'has taken the key of one that would come back' }];
  if (done.presence <= 0 && !now) return [{ ...at, reason: 'has been deleted since' }];
  if (whole || Math.abs(done.presence) > 1) return [{ ...at, reason: 'has been replaced since' }];

  const differing = changed.filter((column) => {
    const { after, isTangled } = done.differenceIn(column) ?? {};
    if (isTangled || !now) return isTangled;
    if (after === undefined) return done.presence < 0 && wasFilledUnseen(table, column, now);
    return after === HIDDEN ? now.get(column) === null : now.get(column) !== after;
  });
  const columns = new Set([...differing, ...later.flatMap(({ column }) => column ?? [])]);
  return [...columns].map((column) => ({
    table,
    rowKey,
    column,
    actionId: later.find((one) => one.column === column)?.actionId,
    reason: 'has changed since',
  }));
}

/** On SQLite, another program can write to a new column before the triggers know of it. */
function wasFilledUnseen(table: AppTable, name: string, now: Texts): boolean {
  const [column, text = null] = [table.column(name), now.get(name)];
  if (table.dialect.name !== 'sqlite' || text === null) return false;
  const usual = constantDefault(column);
  return !!usual && !isDeepStrictEqual(sqliteCodec.fromText(column, text).value, usual.value);
}
