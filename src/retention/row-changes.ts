// All the changes of one row, also those under the keys that it had before and after.
import type { Core } from '../actions/core';
import type { RowRef } from '../capture/read/keys';
import { changesOf } from '../capture/read/replay';
import { idIs } from '../capture/read/walks';
import type { StoredChange } from '../capture/stored';
import { allOf, join, raw, sql, type Sql } from '../sql/sql';

const BEGINS = raw(`type in ('insert', 'move_in')`);
const ENDS = raw(`type in ('delete', 'move_out')`);

/** A condition on `rdux_changes`. Under another key, only the time in which this row had it counts. */
export async function changesOfRow(core: Core, row: RowRef): Promise<Sql> {
  const nearest = async (
    rowKey: string,
    conditions: Sql[],
    newestFirst: boolean,
  ): Promise<StoredChange | undefined> =>
    (await changesOf(core, { ...row, rowKey }, conditions, { newestFirst, size: 1 }))[0];

  const stretches = [sql`row_key = ${row.rowKey}`];
  const isMove = raw('other_key is not null');
  const moves = await changesOf(core, row, [isMove], { newestFirst: false, size: 2 ** 31 - 1 });
  for (const move of moves) {
    const { id, type, otherKey } = move;
    if (otherKey === null || otherKey === row.rowKey) continue;
    const goesBack = type === 'move_in';
    const beyond = idIs(goesBack ? '<' : '>', id);
    const end = await nearest(otherKey, [beyond, goesBack ? BEGINS : ENDS], goesBack);
    const within = end ? [idIs(goesBack ? '>=' : '<=', end.id)] : [];
    stretches.push(sql`(${allOf([sql`row_key = ${otherKey}`, beyond, ...within])})`);
    if (end) moves.push(end);
  }
  return sql`(table_name = ${row.table.name} and (${join(stretches, ' or ')}))`;
}
