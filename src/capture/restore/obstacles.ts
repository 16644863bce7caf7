// Names the rows that keep a step from being written, and the actions that put them there.
import { identifier, join, NOTHING, sql, type Sql } from '../../sql/sql';
import { columnOf, type AppTable, type Texts } from './app-table';
import { lastChangeTo, MOST_CONFLICTS, type Finding } from './conflicts';
import type { ForeignKey } from './constraints';
import { dependantsOf, type Dependant } from './dependants';
import { goalOf, type Step } from './steps';
import { idOf, type Work } from './work';

interface Obstacle {
  step: Pick<Step, 'table' | 'rowKey'>;
  table: AppTable;
  /** Undefined for a missing row whose key is not known. */
  rowKey: string | undefined;
  /** Those of its columns that are in the way. */
  columns: string[];
  reason: string;
}

const MOST_EXAMINED = 2 * MOST_CONFLICTS;

/** Leaves out what another of these steps would take out of the way. */
export async function obstaclesTo(work: Work, steps: Step[]): Promise<Finding[]> {
  const unwritten = new Set(steps.map(idOf));
  const mayCome = new Set(steps.map(({ table }) => table));
  const obstacles: Obstacle[] = [];
  const note = (obstacle: Obstacle): void => {
    const { table, rowKey } = obstacle;
    if (!(rowKey === undefined ? mayCome.has(table) : unwritten.has(idOf({ table, rowKey }))))
      obstacles.push(obstacle);
  };
  for await (const dependant of dependantsOf(work, steps)) {
    note({ ...dependant, reason: whyHeldBy(dependant) });
    if (obstacles.length >= MOST_CONFLICTS) break;
  }
  for (const step of steps.filter(({ kind }) => kind !== 'delete').slice(0, MOST_EXAMINED)) {
    const row = await rowAfter(work, step);
    for (const key of keysFrom(step.table, step.values)) {
      const missing = await missingParent(work, step, key, row);
      if (missing) note(missing);
    }
    for await (const holder of holders(work, step, row)) note(holder);
  }
  return findingsOf(work, obstacles);
}

function whyHeldBy({ step, table }: Dependant): string {
  const { key, constraints } = step.table;
  const fixed = key.find(({ name }) => constraints.alwaysGenerated.includes(name));
  return fixed && step.kind === 'delete' && step.done?.hasMoved
    ? `must be deleted to get its old key, as '${fixed.name}' is GENERATED ALWAYS, but a row of '${table.name}' refers to it`
    : `has gained a dependant in '${table.name}'`;
}

/** For foreign keys that no write is refused for: the restored rows that refer to none. */
export async function orphansIn(work: Work, table: AppTable): Promise<Finding[]> {
  const obstacles: Obstacle[] = [];
  if (!table.constraints.foreignKeys.some(({ child }) => child === table.name)) return [];
  for await (const rows of work.rowsOf(table)) {
    for (const key of table.constraints.foreignKeys) {
      const written = rows.filter((row) => keysFrom(table, goalOf(row).values).includes(key));
      if (written.length === 0) continue;
      const own = key.columns.map((name) => columnOf('own', name));
      const found = await work.scope.rows(sql`select given.column1 as place
        from ${table.rowsAt(written.map(({ rowKey }) => rowKey))} and ${join(
          own.map((part) => sql`${part} is not null`),
          ' and ',
        )}
        and not exists (${await parentAt(work, key, own)})`);
      for (const { place } of found) {
        const step = written[Number(place)] as Pick<Step, 'table' | 'rowKey'>;
        const missing = await missingParent(work, step, key, await rowAfter(work, step));
        // Unless it is enforced, the row may have been an orphan all along.
        if (missing && (key.isEnforced || (await causeOf(work, missing))?.isLater))
          obstacles.push(missing);
        if (obstacles.length >= MOST_CONFLICTS) return findingsOf(work, obstacles);
      }
    }
  }
  return findingsOf(work, obstacles);
}

async function findingsOf(work: Work, obstacles: Obstacle[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const obstacle of obstacles.slice(0, MOST_CONFLICTS)) {
    const { step, table, rowKey, reason } = obstacle;
    const actionId = (await causeOf(work, obstacle))?.actionId;
    findings.push({ table: step.table, rowKey: step.rowKey, actionId, reason });
    if (rowKey !== undefined) findings.push({ table, rowKey, actionId, reason });
  }
  return findings;
}

async function causeOf(
  work: Work,
  { table, rowKey, columns }: Obstacle,
): ReturnType<typeof lastChangeTo> {
  return rowKey === undefined ? undefined : lastChangeTo(work, { table, rowKey }, columns);
}

function keysFrom(table: AppTable, written: Map<string, unknown>): ForeignKey[] {
  return table.constraints.foreignKeys.filter(
    ({ child, columns }) => child === table.name && columns.some((column) => written.has(column)),
  );
}

async function rowAfter(
  work: Work,
  { table, rowKey, values, done }: Pick<Step, 'table' | 'rowKey'> & Partial<Step>,
): Promise<Texts> {
  const [now] = await table.read(
    work.scope,
    [rowKey],
    table.columns.map(({ name }) => name),
  );
  const row: Texts = new Map([...(now ?? []), ...(values ?? [])]);
  for (const { name, generated } of table.columns) {
    const before = generated ? done?.differenceIn(name)?.before : undefined;
    if (typeof before === 'string') row.set(name, before);
  }
  return row;
}

async function parentAt(work: Work, key: ForeignKey, values: Sql[]): Promise<Sql> {
  const parts = key.referenced.map((name, at) => sql`${columnOf('parent', name)} = ${values[at]}`);
  return sql`select 1 from ${(await work.table(key.parent)).target} as parent where ${join(parts, ' and ')}`;
}

async function missingParent(
  work: Work,
  step: Obstacle['step'],
  key: ForeignKey,
  row: Texts,
): Promise<Obstacle | undefined> {
  const texts = key.columns.map((name) => row.get(name) ?? null);
  if (texts.includes(null)) return undefined;
  const table = await work.table(key.parent);
  const values = key.referenced.map((name, at) => table.value(name, texts[at]));
  if ((await work.scope.rows(await parentAt(work, key, values))).length > 0) return undefined;
  const parts = key.referenced.map((name, at) => sql`${values[at]} as ${identifier(name)}`);
  const isKey =
    table.key.length > 0 && table.key.every(({ name }) => key.referenced.includes(name));
  const [found] = isKey
    ? await work.scope.rows(
        sql`select ${table.rowKeyIn('parent')} as row_key from (select ${join(parts)}) as parent`,
      )
    : [];
  const reason = `would refer to a row of '${table.name}' that is gone`;
  return {
    step,
    table,
    rowKey: found?.row_key as string | undefined,
    columns: key.referenced,
    reason,
  };
}

async function* holders(work: Work, step: Step, row: Texts): AsyncGenerator<Obstacle> {
  const { table } = step;
  const key = table.key.map(({ name }) => name);
  const primary = { parts: key.map(identifier), where: undefined, columns: key };
  for (const { parts, where, columns } of [primary, ...table.constraints.uniques]) {
    if (
      parts.length === 0 ||
      !columns.some((name) => step.values.has(name) || table.column(name).generated)
    )
      continue;
    const wanted = columns.map(
      (name) => sql`${table.value(name, row.get(name))} as ${identifier(name)}`,
    );
    const isIndexed = where ? sql`and (${where})` : NOTHING;
    const rows = await work.scope
      .rows(sql`select ${table.rowKeyIn('holder')} as row_key from ${table.target} as holder
      where (${join(parts)}) = (select ${join(parts)} from (select ${join(wanted)}) as wanted where 1 = 1 ${isIndexed})
      ${isIndexed} limit 2`);
    for (const { row_key: rowKey } of rows as { row_key: string }[]) {
      if (step.kind === 'update' && rowKey === step.rowKey) continue;
      yield {
        step,
        table,
        rowKey,
        columns,
        reason: `would need a unique value ('${columns.join("', '")}') that another row has`,
      };
    }
  }
}
