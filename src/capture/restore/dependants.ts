// The rows that refer to those that an undo would delete or change. No cascade may reach one unasked.
import { chunks } from '../../sql/chunks';
import { join, NOTHING, raw, sql, type Sql } from '../../sql/sql';
import { columnOf, type AppTable } from './app-table';
import type { ForeignKey } from './constraints';
import { BATCH } from './log';
import type { Step } from './steps';
import { idOf, type Work } from './work';

export interface Dependant {
  /** The step whose row it refers to. */
  step: Step;
  table: AppTable;
  rowKey: string;
  columns: string[];
  /** Its row has more than were read. */
  isOneOfMany: boolean;
}

const MOST_READ = 10 * BATCH;

/** The steps that must wait. A dependant that these same steps delete holds none up. */
export async function heldByDependants(work: Work, steps: Step[]): Promise<Set<Step>> {
  const doomed = new Map(
    steps.filter(({ kind }) => kind === 'delete').map((step) => [idOf(step), step]),
  );
  const held = new Set<Step>();
  const waitingFor = new Map<Step, Step[]>();
  for await (const dependant of dependantsOf(work, steps)) {
    const going = doomed.get(idOf(dependant));
    if (!going || dependant.isOneOfMany) held.add(dependant.step);
    else waitingFor.set(going, [...(waitingFor.get(going) ?? []), dependant.step]);
  }
  for (const step of held) for (const above of waitingFor.get(step) ?? []) held.add(above);
  return held;
}

export async function* dependantsOf(work: Work, steps: Step[]): AsyncGenerator<Dependant> {
  for (const table of new Set(steps.map((step) => step.table))) {
    for (const key of table.constraints.foreignKeys) {
      if (key.parent !== table.name) continue;
      const affected = steps.filter((step) => step.table === table && cutsOff(step, key));
      for (const some of chunks(affected, BATCH)) yield* through(work, key, some);
    }
  }
}

function cutsOff({ kind, values }: Step, { referenced, followsUpdates }: ForeignKey): boolean {
  if (kind !== 'update') return kind === 'delete';
  return referenced.some((column) =>
    followsUpdates ? values.get(column) === null : values.has(column),
  );
}

async function* through(work: Work, key: ForeignKey, steps: Step[]): AsyncGenerator<Dependant> {
  const [{ table: parent }] = steps as [Step];
  const table = await work.table(key.child);
  const rowKey = table.rowKeyIn('child');
  // Where nothing enforces the key, a row may have been an orphan before, and may be one again.
  const isRecent =
    key.isEnforced || table.state?.coverage !== 'captured'
      ? NOTHING
      : sql`and exists (select 1 from rdux_changes where table_name = ${table.name} and row_key = ${rowKey} and id >= ${work.since})`;
  const referenced = key.referenced.map(
    (name, at) => sql`${columnOf('own', name)} as ${raw(`part${at}`)}`,
  );
  const refers: Sql[] = key.columns.map(
    (name, at) => sql`${raw(`parent.part${at}`)} = ${columnOf('child', name)}`,
  );
  const rows = await work.scope.rows(sql`select parent.place, ${rowKey} as row_key
    from (select given.column1 as place, ${join(referenced)} from ${parent.rowsAt(steps.map((step) => step.rowKey))}) as parent
    join ${table.target} as child on ${join(refers, ' and ')} ${isRecent} limit ${raw(String(MOST_READ))}`);
  const isOneOfMany = rows.length === MOST_READ;
  if (isOneOfMany && steps.length > 1) {
    for (const half of chunks(steps, Math.ceil(steps.length / 2))) yield* through(work, key, half);
    return;
  }
  for (const row of rows) {
    const step = steps[Number(row.place)] as Step;
    const found = { step, table, rowKey: row.row_key as string, columns: key.columns, isOneOfMany };
    if (idOf(found) !== idOf(step)) yield found;
  }
}
