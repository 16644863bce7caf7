// Not a recursive subquery: PostgreSQL would think it dear enough to compile, which takes far longer.
import { chunks } from '../sql/chunks';
import { oneOf, raw, sql, type Executor, type Row, type Sql } from '../sql/sql';

const CHUNK = 1000;

const LAST_BEFORE = raw(`(select commit_order from rdux_actions as earlier
  where earlier.id < rdux_actions.id and commit_order + 0 is not null order by earlier.id desc limit 1)`);

/**
 * Gives each action that has no `place` the number of the transaction that it was a part of. An `ok`
 * one with none is in the reader's own. One that failed or is running stands where it began.
 */
export async function fillPlaces(database: Pick<Executor, 'rows'>, actions: Row[]): Promise<void> {
  const lacking = (): Row[] => actions.filter(({ place }) => place === null);

  let climbing = lacking().map((action) => ({ action, above: action.parent_id }));
  while ((climbing = climbing.filter(({ above }) => above)).length > 0) {
    const ids = climbing.map(({ above }) => above);
    const parents = await selectByIds(database, raw('id, parent_id, commit_order'), ids);
    for (const climber of climbing) {
      const parent = parents.get(climber.above);
      climber.action.place = parent?.commit_order ?? null;
      climber.above = climber.action.place === null && parent?.parent_id;
    }
  }

  for (const action of lacking())
    if (action.status === 'ok') action.place = Number.MAX_SAFE_INTEGER;
  const rest = lacking();
  const ids = rest.map(({ id }) => id);
  const starts = await selectByIds(database, sql`id, ${LAST_BEFORE} as place`, ids);
  for (const action of rest) action.place = starts.get(action.id)?.place ?? 0;
}

export async function selectByIds(
  database: Pick<Executor, 'rows'>,
  columns: Sql,
  ids: unknown[],
): Promise<Map<unknown, Row>> {
  const found = new Map<unknown, Row>();
  for (const some of chunks(new Set(ids), CHUNK)) {
    const chunk = oneOf('id', some);
    for (const row of await database.rows(sql`select ${columns} from rdux_actions where ${chunk}`))
      found.set(row.id, row);
  }
  return found;
}
