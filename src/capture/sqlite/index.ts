import { raw, sql } from '../../sql/sql';
import type { Rows, TableState, Triggers } from '../types';
import { listTables } from './catalog';
import { escort } from './escort';
import { planFor, readRecords } from './plan';
import { keyOf } from './shape';
import { checkedVirtualTables, hasState } from './state';
import { asHeldBy, rowKeyText, storedText, toCodecText } from './text';
import { folded } from './tokens';
import { UNCOVERED_WRITES } from './uncovered';
import { install, remove, renew } from './upkeep';
import { expectVirtualTables } from './virtual';

export const sqliteTriggers: Triggers = {
  install(scope, { name }, settings) {
    // For the migrations that follow in the same run.
    escort(scope.session.driver);
    return install(scope, name, settings);
  },
  remove,
  survey,

  textOf: (column, value) => sql`(${storedText(asHeldBy(column, value))})`,
  toCodecText,
  rowKeyOf: (key) =>
    rowKeyText(key.map(({ column, value }) => ({ column, value: asHeldBy(column, value) }))),

  attribute: (actionId) => [sql`insert or replace into rdux_context values (1, ${actionId})`],
  uncoveredWrites: UNCOVERED_WRITES,
  async prepare(scope) {
    const { connection, driver } = scope.session;
    const checked = (await hasState(scope)) ? await checkedVirtualTables(scope) : undefined;
    expectVirtualTables(connection, checked ?? (await renew(scope, driver.log)));
  },
  watch: escort,
  // With no `where`, SQLite would write the page of a table that is empty already.
  beforeCommit: ['rdux_context', 'rdux_uncovered', 'rdux_pending'].map((table) =>
    raw(`delete from ${table} where 1`),
  ),
};

async function survey(executor: Rows, only?: string): Promise<TableState[]> {
  const records = await readRecords(executor);
  const states: TableState[] = [];
  for (const table of await listTables(executor)) {
    if (only !== undefined && folded(only) !== folded(table.name)) continue;
    const { coverage, settings, stale } = await planFor(executor, table, records);
    const key = await keyOf(executor, table);
    states.push({
      name: table.name,
      key,
      coverage,
      ...(settings && { settings }),
      ...(stale && { stale }),
    });
  }
  return states;
}
