import type { Core } from '../actions/core';
import type { Consumer } from '../delivery/define';
import { eventsTable, type StoredEvent } from '../entities/events-table';
import type { StoredError } from '../record';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import { Table } from '../sql/table';
import { HAS_UNNUMBERED, HEAD, numberAllEvents } from './numbering';

export interface ConsumerError extends StoredError {
  eventId: string;
  position: number;
  attempts: number;
}

/** The oldest failure of a batch. */
export interface StoredFailure extends ConsumerError {
  /** The events that fail in other lanes. */
  others?: string[];
}

export interface StoredConsumer {
  name: string;
  /** Every event up to here has been handled. */
  position: number;
  /** Counts the seeks, so that a batch under way can't overwrite one. */
  seeks: number;
  error: StoredFailure | null;
  /** Events after the cursor that have been given up on. */
  skipped: { id: string; position: number }[] | null;
  leaseToken: string | null;
  leaseUntil: number | null;
}

export const consumersTable = new Table<StoredConsumer>('rdux_consumers', {
  name: 'text',
  position: 'number',
  seeks: 'number',
  error: 'json',
  skipped: 'json',
  leaseToken: 'text',
  leaseUntil: 'number',
});

export interface ConsumerState extends StoredConsumer {
  head: number;
  hasUnnumbered: boolean;
}

/** All that an idle consumer needs to know, in one statement. */
export async function readConsumer(
  { database }: Core,
  name: string,
): Promise<ConsumerState | undefined> {
  const [row] = await database.rows(sql`select *, ${HEAD} as head, ${HAS_UNNUMBERED} as unnumbered
    from rdux_consumers where name = ${name}`);
  return (
    row && {
      ...consumersTable.parse(row),
      head: Number(row.head),
      hasUnnumbered: row.unnumbered === 1,
    }
  );
}

/** An attempt that was under way during a skip may have written its error after it. */
export function lastErrorOf({ error, skipped }: StoredConsumer): ConsumerError | null {
  if (!error || skipped?.some(({ id }) => id === error.eventId)) return null;
  const last = { ...error };
  delete last.others;
  return last;
}

/** All that `skip` and a change of leader go by, and nothing that could quote the event. */
export function withoutContent(error: StoredFailure): StoredFailure {
  const { code, eventId, position, attempts, others } = error;
  const kept = code === 'NEWER_EVENT' ? code : 'ERASED';
  const message = 'This error has been erased, since it may have quoted its event.';
  return { name: 'RduxError', code: kept, message, eventId, position, attempts, others };
}

/** `firstNewId` is an id made when the worker started: with `from: 'end'`, later events are not skipped. */
export async function createConsumer(
  { database }: Core,
  { name, from }: Consumer,
  firstNewId: string,
): Promise<void> {
  if (from === 'end') await numberAllEvents(database);
  const end = sql`coalesce((select min(position + 0) - 1 from rdux_events where id >= ${firstNewId}), ${HEAD})`;
  const row = { name, seeks: 0, position: from === 'end' ? end : 0 };
  await database.run(sql`${consumersTable.insert([row])} on conflict (name) do nothing`);
}

/** Takes the lead if no one has it, or its holder is dead or `outdated`. */
export async function takeLead(
  core: Core,
  state: StoredConsumer,
  token: string,
  outdated: boolean,
): Promise<boolean> {
  const { database, leases } = core;
  const named = sql`name = ${state.name}`;
  const free =
    state.leaseToken === null
      ? sql`${named} and lease_token is null`
      : outdated
        ? sql`${named} and lease_token = ${state.leaseToken} and error ->> 'code' = 'NEWER_EVENT'`
        : await leases.findDead(consumersTable.name, 'lease_token', named);
  if (!free) return false;
  return (
    (await database.run(
      consumersTable.update({ leaseToken: token, leaseUntil: leases.until, error: null }, free),
    )) > 0
  );
}

export async function giveUpLead({ database }: Core, name: string, token: string): Promise<void> {
  await database.run(
    consumersTable.update({ leaseToken: null }, sql`name = ${name} and lease_token = ${token}`),
  );
}

export async function saveProgress(
  { database }: Core,
  { name, seeks, leaseToken }: StoredConsumer,
  progress: Pick<StoredConsumer, 'position' | 'error'>,
): Promise<boolean> {
  const unchanged = sql`name = ${name} and lease_token = ${leaseToken} and seeks = ${seeks}`;
  return (await database.run(consumersTable.update(progress, unchanged))) > 0;
}

export function subscription({ on }: Consumer): Sql {
  const names = (kind: string): string[] =>
    on.filter(({ rduxKind }) => rduxKind === kind).map(({ name }) => name);
  return sql`(${oneOf('name', names('event'))} or ${oneOf('entity', names('entity'))})`;
}

/** The consumer's events with positions above `after`, up to and including `through`. */
export async function readEvents(
  { database }: Core,
  consumer: Consumer,
  after: number,
  through: number,
): Promise<StoredEvent[]> {
  // The subquery keeps the planner on the position index, whatever it believes of the names.
  const rows = await database.rows(sql`select * from (
      select * from rdux_events where position > ${after} and position <= ${through}
      order by position limit ${raw(String(through - after))}
    ) as batch where ${subscription(consumer)} order by position`);
  return rows.map(eventsTable.parse);
}

export function isFailingOn({ error, skipped }: StoredConsumer, eventId: string): boolean {
  const failing = error ? [error.eventId, ...(error.others ?? [])] : [];
  return failing.includes(eventId) && !skipped?.some(({ id }) => id === eventId);
}
