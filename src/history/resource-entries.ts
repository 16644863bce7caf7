// The next entries of a resource's history, from its events and from its links. Each is a row of
// `rdux_actions` with a `place` and a `moment`, as `actions/links.ts` explains them.
import { NOTHING, raw, sql, type Row, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';
import { fillPlaces, selectByIds } from './places';
import type { Ties } from './resource';
import { orderBy, type PageRequest } from './walk';

export interface Search {
  database: Database;
  /** The links have their columns for a place. */
  ordersLinks: boolean;
  ties: Ties;
  request: PageRequest;
}

export interface LinkPosition extends Row {
  place: string;
  moment: string;
}

/** Each action that emitted on the entity, at its last event. A child's `place` is left null. */
export function nextEmitted(search: Search, boundary: string | undefined): Promise<Row[]> {
  const { database, ties, request } = search;
  const beyond = boundary ? sql`and version ${side(request)} ${Number(boundary)}` : NOTHING;
  // The first test spares the second, which is slow for an action with many events.
  const isLast = sql`case when exists (select 1 from rdux_events
      where ${ties.events} and version = event.version + 1 and action_id = event.action_id)
    then false else not ${hasEvent(search, 'event.action_id', 'and version > event.version')} end`;
  const entries = sql`select action_id, version, id as moment from rdux_events as event
    where ${ties.events} ${beyond} and ${isLast}`;
  return database.rows(sql`select rdux_actions.*, version, moment, commit_order as place
    ${actionsOf(entries, request)} ${orderBy(['version'], request)}`);
}

/** The linked actions, but for those that `nextEmitted` has. */
export async function nextLinked(
  search: Search,
  boundary: LinkPosition | undefined,
): Promise<Row[]> {
  const { database, ordersLinks, ties, request } = search;
  const sortedBy = (column: string, entries: Sql): Promise<Row[]> => {
    const place = raw(column);
    const beyond = boundary
      ? sql`and (${place}, moment) ${side(request)} (cast(${boundary.place} as bigint), ${boundary.moment})`
      : NOTHING;
    return database.rows(sql`select rdux_actions.*, moment, ${place} as place
      ${withoutEvents(search, entries)} and ${place} is not null ${beyond}
      ${orderBy([column, 'moment'], request)}`);
  };
  const placed = sql`select action_id, commit_order as place, moment
    from rdux_action_resources as link where ${ties.wholeLinks}`;
  const next = ordersLinks ? await sortedBy('entry.place', placed) : [];
  // Most histories have none, and a planner that expects many may read all of `rdux_actions` for them.
  const hasOthers = await database.rows(sql`select 1 from (${unplaced(search)}) as entry limit 1`);
  if (hasOthers.length === 0) return next;
  return [
    ...next,
    ...(await sortedBy('rdux_actions.commit_order', unplaced(search))),
    ...(await nextUnnumbered(search, boundary)),
  ].sort(inOrder(request));
}

export function inOrder({ newestFirst }: PageRequest): (a: Row, b: Row) => number {
  return newestFirst ? (a, b) => byPlace(b, a) : byPlace;
}

/** Neither the link nor the action has a number: a child, or a failure. */
async function nextUnnumbered(search: Search, boundary: LinkPosition | undefined): Promise<Row[]> {
  const { database, request } = search;
  const all = await database.rows(sql`select id, parent_id, status, moment, commit_order as place
    ${withoutEvents(search, unplaced(search))} and commit_order is null`);
  await fillPlaces(database, all);
  const next = all
    .filter((entry) => !boundary || byPlace(entry, boundary) <= 0 === request.newestFirst)
    .sort(inOrder(request))
    .slice(0, request.size + 1);
  const whole = await selectByIds(
    database,
    raw('*'),
    next.map(({ id }) => id),
  );
  return next
    .filter(({ id }) => whole.has(id))
    .map((entry) => ({ ...entry, ...whole.get(entry.id) }));
}

/** Links that have no number, and the reverts that an earlier release stored with no link at all. */
function unplaced({ ties: { links, events }, ordersLinks }: Search): Sql {
  const lacking = sql`from rdux_action_resources as link
    where ${links} ${raw(ordersLinks ? 'and link.commit_order is null' : '')}`;
  const moment = raw(ordersLinks ? 'coalesce(moment, action_id)' : 'action_id');
  const originals = sql`select action_id ${lacking} union all select action_id from rdux_events where ${events}`;
  return sql`select action_id, ${moment} as moment ${lacking}
    union select revert.id, revert.id from (${originals}) as original cross join rdux_actions as revert
    where revert.origin_id = original.action_id and revert.kind = 'revert' and revert.status = 'ok'
      and not exists (select 1 from rdux_action_resources as link where ${links} and action_id = revert.id)`;
}

// With `cross join`, SQLite begins at the entries whatever other filter has an index.
function actionsOf(entries: Sql, { where, inTime }: PageRequest): Sql {
  return sql`from (${entries}) as entry cross join rdux_actions
    where rdux_actions.id = entry.action_id and ${inTime('entry.action_id')} and ${where}`;
}

export function withoutEvents(search: Search, entries: Sql): Sql {
  return sql`${actionsOf(entries, search.request)} and not ${hasEvent(search, 'entry.action_id')}`;
}

function hasEvent({ database, ties }: Search, actionId: string, more = ''): Sql {
  const index = raw(database.dialect.name === 'sqlite' ? 'indexed by rdux_events_action' : '');
  return sql`exists (select 1 from rdux_events ${index}
    where action_id = ${raw(actionId)} and ${ties.events} ${raw(more)})`;
}

export function side({ newestFirst }: PageRequest): Sql {
  return raw(newestFirst ? '<=' : '>');
}

function byPlace(a: Row, b: Row): number {
  const [first, second] = [a.moment as string, b.moment as string];
  return Number(a.place) - Number(b.place) || Number(first > second) - Number(first < second);
}
