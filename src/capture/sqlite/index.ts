import { raw, sql } from '../../sql/sql';
import type { Rows, TableState, Triggers } from '../types';
import { listTables } from './catalog';
import { escort } from './escort';
import { planFor, readRecords } from './plan';
import { prepare } from './prepare';
import { keyOf } from './shape';

import { asHeldBy, rowKeyText, storedText, toCodecText } from './text';
import { folded } from './tokens';
import { UNCOVERED_WRITES } from './uncovered';
import { install, remove } from './upkeep';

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

  attribute: (actionId) => [
    sql`insert into rdux_context values (1, ${actionId})
      on conflict (one) do update set action_id = excluded.action_id`,
  ],
  uncoveredWrites: UNCOVERED_WRITES,
  prepare,
  watch: escort,
  beforeCommit: [raw('delete from rdux_context')],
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
