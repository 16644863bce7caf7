// The next entries of a resource's history from its captured changes, whose ids have the row's own order.
import type { RowRef } from '../capture/read/keys';
import { indexed, rowPath } from '../capture/read/walks';
import { changesTable } from '../capture/stored';
import { firstIdAt } from '../sql/ids';
import { NOTHING, raw, sql, type Row } from '../sql/sql';
import { side, withoutEvents, type Search } from './resource-entries';
import { orderBy } from './walk';

/** Each action that changed the row, at its last change, but for those that a link or an event has. */
export async function nextChanged(
  search: Search,
  { table, rowKey }: RowRef,
  boundary: string | undefined,
): Promise<Row[]> {
  const { database, ties, request } = search;
  const { dialect } = database;
  const isPostgres = dialect.name === 'postgres';
  const from = (index: string, alias: string): string =>
    indexed(dialect, index).text.replace(' ', ` as ${alias} `);
  const beyond = boundary ? sql`and id ${side(request)} cast(${boundary} as bigint)` : NOTHING;

  // The action may have a million changes, and so may the row. Those of the row while it ran are few.
  const itsEnd = raw(`(select id from ${from('action', 'own')}
    where action_id = ${isPostgres ? 'any (array[change.action_id])' : 'change.action_id'}
    order by action_id desc, id desc limit 1)`);
  const again = sql`select 1 from ${raw(from('row', 'later'))}
    where table_name = change.table_name and row_key = change.row_key and id > change.id
      and id <= ${itsEnd} and cast(action_id as text) = cast(change.action_id as text) limit 1`;
  const entries = sql`select action_id, table_name, id as change_id, created_at as changed_at
    from ${raw(from('row', 'change'))}
    where ${rowPath(dialect, table.name, rowKey).where} ${beyond}
      and action_id is not null and (${again}) is null`;

  const rows = await database.rows(sql`select rdux_actions.*, change_id, changed_at,
      commit_order as place ${withoutEvents(search, entries)}
    and not exists (select 1 from rdux_action_resources as link
      where ${ties.links} and link.action_id = entry.action_id)
    ${orderBy(['table_name', 'change_id'], request)}`);
  for (const row of rows)
    row.moment = firstIdAt(changesTable.parse({ created_at: row.changed_at }).createdAt);
  return rows;
}
