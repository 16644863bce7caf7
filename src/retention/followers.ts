// What reactors and consumers did about a record names it only in its meta, which no index serves.
import { join, oneOf, raw, sql, type Row, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';
import { chunks } from './chunks';
import type { Subject } from './subject';

export type Followers = Record<'actions' | 'processes' | 'events', string[]>;

const CAUSE = `meta -> 'causedBy' ->> 'eventId', meta -> 'causedBy' ->> 'actionId'`;
// A skip names its event, and a press on the dashboard its process.
const NAMED = `case when kind = 'system' then coalesce(payload ->> 'eventId', payload ->> 'id') end`;
const CAUSES = { actions: `${CAUSE}, ${NAMED}`, processes: CAUSE, events: CAUSE };

/** The type of the links that an unfinished erasure leaves for the next. */
const UNFINISHED = 'rdux.erase';

/** What followed from any of `causes`. Each table is read once, however many they are. */
export function findFollowers(database: Database, causes: Iterable<string>): Promise<Followers> {
  const list = JSON.stringify([...causes]);
  const ids =
    database.dialect.name === 'postgres'
      ? sql`select jsonb_array_elements_text(${list}::jsonb)`
      : sql`select value from json_each(${list})`;
  return inEachTable(database, (table) => sql`coalesce(${raw(CAUSES[table])}) in (${ids})`);
}

/** Those that an earlier erasure blanked, and with that cut off from their causes. */
export function recallFollowers(database: Database, subject: Subject): Promise<Followers> {
  return inEachTable(database, () => sql`id in (select action_id ${linksOf(subject)})`);
}

/** Work that was skipped may descend from them, and the next erasure must find it. */
export async function rememberFollowers(
  database: Database,
  { key }: Subject,
  followers: Iterable<string>,
): Promise<void> {
  for (const ids of chunks([...followers].sort())) {
    await database.run(sql`insert into rdux_action_resources (type, resource_id, action_id)
      values ${join(ids.map((id) => sql`(${UNFINISHED}, ${key}, ${id})`))} on conflict do nothing`);
  }
}

export async function forgetFollowers(database: Database, subject: Subject): Promise<void> {
  await database.run(sql`delete ${linksOf(subject)}`);
}

/** Those of these actions that concern someone else: themselves, or with `deep` through a descendant. */
export async function findShared(
  database: Database,
  { concernsOthers }: Subject,
  actions: Iterable<string>,
  { deep }: { deep: boolean },
): Promise<Set<string>> {
  const descendants = raw(
    deep
      ? 'union select child.id, root from family join rdux_actions as child on child.parent_id = family.id'
      : '',
  );
  const shared = new Set<string>();
  for (const ids of chunks(actions)) {
    const rows = await database.rows(sql`with recursive family (id, root) as (
        select id, id from rdux_actions where ${oneOf('id', ids)} ${descendants}
      ) select distinct root from family where ${concernsOthers}`);
    for (const { root } of rows) shared.add(root as string);
  }
  return shared;
}

function linksOf({ key }: Subject): Sql {
  return sql`from rdux_action_resources where type = ${UNFINISHED} and resource_id = ${key}`;
}

async function inEachTable(
  database: Database,
  where: (table: keyof Followers) => Sql,
): Promise<Followers> {
  const found: Followers = { actions: [], processes: [], events: [] };
  const selects = (Object.keys(found) as (keyof Followers)[]).map(
    (table) =>
      sql`select ${raw(`'${table}' as source, id from rdux_${table}`)} where ${where(table)}`,
  );
  const rows: Row[] = await database.rows(join(selects, ' union all '));
  for (const { source, id } of rows) found[source as keyof Followers].push(id as string);
  return found;
}
