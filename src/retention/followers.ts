// What reactors and consumers did about a record names it only in its meta, which no index serves.
import { chunks } from '../sql/chunks';
import { join, oneOf, raw, sql, type Row, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';
import type { Subject } from './subject';

const TABLES = ['actions', 'processes', 'events'] as const;

export type Followers = Record<(typeof TABLES)[number], string[]>;

const CAUSE = `coalesce(meta -> 'causedBy' ->> 'eventId', meta -> 'causedBy' ->> 'actionId')`;
// A skip names its event, and a press on the dashboard its process.
const NAMED = `case when kind = 'system' then coalesce(payload ->> 'eventId', payload ->> 'id') end`;

/** The type of the links that an unfinished erasure leaves for the next. */
const UNFINISHED = 'rdux.erase';

const MOST_SCANS = 4;

/** What followed from any of `causes`. Each table is read once, however many they are. */
export async function findFollowers(
  database: Database,
  causes: Iterable<string>,
): Promise<Followers> {
  const list = JSON.stringify([...causes]);
  const ids =
    database.dialect.name === 'postgres'
      ? sql`select jsonb_array_elements_text(${list}::jsonb)`
      : sql`select value from json_each(${list})`;
  return byTable(await inEachTable(database, (cause) => sql`${cause} in (${ids})`));
}

/**
 * `findFollowers`, for one generation after another. An action that enqueues itself has hundreds, so
 * after a few it reads all causes into memory.
 */
export function followerSearch(database: Database): (causes: string[]) => Promise<Followers> {
  let scans = 0;
  let all: Map<unknown, Row[]> | undefined;
  return async (causes) => {
    if (++scans < MOST_SCANS) return findFollowers(database, causes);
    if (!all) {
      all = new Map();
      for (const row of await inEachTable(database, (cause) => sql`${cause} is not null`))
        if (!all.get(row.cause)?.push(row)) all.set(row.cause, [row]);
    }
    return byTable(causes.flatMap((cause) => all?.get(cause) ?? []));
  };
}

/** Those that an earlier erasure blanked, and with that cut off from their causes. */
export async function recallFollowers(database: Database, subject: Subject): Promise<Followers> {
  return byTable(
    await inEachTable(database, () => sql`id in (select action_id ${linksOf(subject)})`),
  );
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

/** Those of these actions, or processes, that concern someone else. With `deep`, descendants count. */
export async function findShared(
  database: Database,
  { concernsOthers }: Subject,
  all: Iterable<string>,
  { deep, by = 'id' }: { deep: boolean; by?: 'id' | 'process_id' },
): Promise<Set<string>> {
  const descendants = raw(
    deep
      ? 'union select child.id, root from family join rdux_actions as child on child.parent_id = family.id'
      : '',
  );
  const shared = new Set<string>();
  for (const ids of chunks(all)) {
    const rows = await database.rows(sql`with recursive family (id, root) as (
        select id, ${raw(by)} from rdux_actions where ${oneOf(by, ids)} ${descendants}
      ) select distinct root from family where ${concernsOthers}`);
    for (const { root } of rows) shared.add(root as string);
  }
  return shared;
}

function linksOf({ key }: Subject): Sql {
  return sql`from rdux_action_resources where type = ${UNFINISHED} and resource_id = ${key}`;
}

function inEachTable(database: Database, where: (cause: Sql) => Sql): Promise<Row[]> {
  // SQLite would parse each meta to find that it names no cause.
  const ofMeta =
    database.dialect.name === 'postgres'
      ? CAUSE
      : `case when instr(meta, '"causedBy"') > 0 then ${CAUSE} end`;
  const selects = TABLES.map((table) => {
    const cause = raw(table === 'actions' ? `coalesce(${ofMeta}, ${NAMED})` : ofMeta);
    return sql`select ${raw(`'${table}'`)} as source, id, ${cause} as cause
      from ${raw(`rdux_${table}`)} where ${where(cause)}`;
  });
  return database.rows(join(selects, ' union all '));
}

function byTable(rows: Row[]): Followers {
  const found: Followers = { actions: [], processes: [], events: [] };
  for (const { source, id } of rows) found[source as keyof Followers].push(id as string);
  return found;
}
