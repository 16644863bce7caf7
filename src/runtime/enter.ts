// The way in for every call that writes: it settles whose call it is, and in which transaction.
import type { Knex } from 'knex';
import { asCaller, awaitedByParent, currentCaller, type Caller } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Meta } from '../record';
import { Declined } from '../result';
import type { Filter, FilterSettings } from '../sanitize/filter';
import { Secrets } from '../sanitize/secrets';
import { runtimeClosing } from '../transactions/calls';
import type { Place } from '../transactions/context';
import { transactionEnded } from '../transactions/session';

/** A request, as the cause of calls. */
export interface Source {
  request: object;
  meta(filter: Filter, secrets: Secrets): Meta;
}

/** Whose method is called: a request's, a `ctx`'s, or with neither the runtime's. */
export interface Origin {
  source?: Source;
  from?: Caller;
}

interface Entry {
  trx?: Knex;
  /** The definition's own filter, which the request's meta must obey too. */
  settings?: FilterSettings;
  isPerform?: boolean;
}

export function enter<T>(
  core: Core,
  origin: Origin,
  entry: Entry,
  call: () => Promise<T>,
): Promise<T> {
  const { database } = core;
  if (database.calls.refusing && !database.isInCall) return Promise.reject(runtimeClosing());
  const begin = (): Promise<T> => awaitedByParent(core, runFor(core, origin, entry, call));
  return database.calls.track(() => {
    if (isStranger(database.place.work as Caller | undefined, origin.source))
      return database.apart(begin);
    return database.settled((place) =>
      standsAlone(place, origin, entry) ? database.apart(begin) : begin(),
    );
  });
}

/** A pooled callback can bring a request into the context of another request, or of a job. */
export function isStranger(caller: Caller | undefined, source: Source | undefined): boolean {
  if (!source || caller?.request === source.request) return false;
  return caller?.request !== undefined || caller?.inBackground === true;
}

/** For a call that comes after the action that it began in: whether it leaves that behind. */
function standsAlone(
  place: Exclude<Place, { is: 'ending' }>,
  { from }: Origin,
  entry: Entry,
): boolean {
  const isNewAction = entry.isPerform === true && !from;
  // After a success, the rest belongs to the transaction around that action, if one is still open.
  if (place.is === 'live') return place.late && (isNewAction || !place.scope);

  const isStillInAction = place.midway || (place.work?.open && place.work.effects);
  if (isStillInAction) throw transactionEnded();
  if (isNewAction || entry.trx) return true;
  // After a `fail` the performer knows that it has ended. After a throw, its other branches don't.
  const wasDeclined = place.scope.lineage.every(
    (scope) => !scope.wasCut || scope.cause instanceof Declined,
  );
  if (entry.isPerform && wasDeclined && !from?.open) return true;
  throw transactionEnded();
}

function runFor<T>(
  core: Core,
  { source, from }: Origin,
  entry: Entry,
  call: () => Promise<T>,
): Promise<T> {
  const { database } = core;
  const { trx } = entry;
  const run = trx ? () => database.join(trx, call) : call;
  const caller = currentCaller(core);
  if (from && !from.open) return asCaller(core, { meta: from.meta, request: from.request }, run);
  if (!source || caller?.request === source.request)
    return database.within(database.scope, caller, run);

  const secrets = caller?.secrets ?? new Secrets();
  const meta = { ...caller?.meta, ...source.meta(core.filter.under(entry.settings), secrets) };
  return asCaller(core, { request: source.request, meta, secrets }, run);
}
