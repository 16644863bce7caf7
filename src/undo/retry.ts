import { currentCaller } from '../actions/caller';
import { otherAttempt } from '../actions/claim';
import type { Core } from '../actions/core';
import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import {
  actionsTable,
  chainOf,
  latestAttempt,
  loadAction,
  restorePayload,
  type StoredAction,
} from '../actions/table';
import type { Outcome, PerformOptions } from '../actions/types';
import { withoutFiltered } from '../sanitize/guards';
import { keysHiddenInPayload, keysHiddenInResult, keysMarkedIn } from '../sanitize/markers';
import { oneOf, raw, sql } from '../sql/sql';
import { findById } from '../sql/table';
import { redoneBy, redoPerformer } from './automatic';
import { notRetryable, Refusals } from './refusals';

export type RetryOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records' | 'trx'>;

/** Another attempt has begun and ended since this one read the notes. */
class Overtaken extends Error {}

export async function retry(
  core: Core,
  id: string,
  options: RetryOptions,
  more?: Partial<Plan>,
): Promise<Outcome> {
  for (;;) {
    try {
      return await record(core, { ...(await retryPlan(core, id, options)), ...more });
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
    }
  }
}

async function retryPlan(core: Core, id: string, options: RetryOptions): Promise<Plan> {
  const origin = await loadAction(core, id);
  const { fields, ...work } = await checkRetry(core, origin);
  const redo = origin.status === 'ok';
  const previous = await lastEndedAttempt(core, origin);
  const caller = currentCaller(core);
  const { stream } = origin.meta;
  const meta = {
    ...withoutFiltered(origin.meta),
    // A request with no actor must not be put down to the original one.
    ...(caller?.request && { actorId: undefined }),
    ...caller?.meta,
    stream,
    ...options.meta,
  };
  const { idempotencyKey, fingerprint, streamKey } = origin;

  return {
    ...work,
    options: { ...options, meta },
    previous,
    alsoHidden: [
      ...keysHiddenInPayload(origin),
      // Decrypted notes must stay hidden, whichever rule hid them.
      ...(previous.notesSealed === null
        ? keysHiddenInResult(previous.result, core.filter.under(work.performer))
        : keysMarkedIn(previous.result)),
    ],
    // Its `fail` settles the key, so that has to be there to be found.
    alwaysKeep: !redo && idempotencyKey !== null,
    fields: {
      ...fields,
      originId: origin.id,
      retryOf: chainOf(origin),
      ...(meta.stream === stream && { streamKey }),
      // A freed key is taken again, so that the client's own repeat and this can't both take effect.
      ...(!redo && { idempotencyKey, fingerprint, holdsKey: await takesKey(core, origin) }),
    },
    async beforeClaim() {
      // Other retries wait for this lock, and `erase` and `prune` leave the chain alone meanwhile.
      const chain = oneOf('id', [chainOf(origin), origin.id]);
      await core.database.run(actionsTable.update({ kind: raw('kind') }, chain));
      const now = await loadAction(core, id);
      await checkRetry(core, now);
      if ((await lastEndedAttempt(core, now)).id !== previous.id) throw new Overtaken();
    },
  };
}

async function lastEndedAttempt(core: Core, origin: StoredAction): Promise<StoredAction> {
  const latest = await latestAttempt(core, origin);
  const isLive = latest.status === 'running' || (latest.status === 'ok' && latest !== origin);
  if (isLive) throw otherAttempt(origin.id);
  if (latest.erasedAt && latest.untransacted) {
    throw notRetryable(
      origin,
      `its last attempt, action ${latest.id}, has been erased with its notes`,
    );
  }
  return latest;
}

/** Throws the refusal that a retry would get now. */
export async function checkRetry(
  core: Core,
  origin: StoredAction,
): Promise<Pick<Plan, 'performer' | 'payload' | 'fields' | 'restoresRows' | 'isRefusal'>> {
  const reason = await whyNotRetryable(core, origin);
  if (reason) throw notRetryable(origin, reason);
  const redone = await redoneBy(core, origin);
  if (!redone)
    return { performer: core.actions.get(origin.name), payload: restorePayload(core, origin) };
  const refusals = new Refusals();
  return {
    performer: await redoPerformer(core, redone, refusals),
    payload: origin.payload as unknown,
    fields: { payloadSanitized: origin.payloadSanitized },
    restoresRows: true,
    isRefusal: refusals.includes,
  };
}

async function whyNotRetryable(core: Core, origin: StoredAction): Promise<string | undefined> {
  const { status, revertedAt, processId, retriedBy } = origin;
  if (origin.erasedAt) return 'it has been erased';
  if (origin.kind !== null) return "it is one of rdux's own. Make the same call again instead";
  if (retriedBy) return `its retry, action ${retriedBy}, has succeeded`;
  if (status === 'ok' && !revertedAt) return 'it succeeded, and has not been reverted';
  if (!['ok', 'failed', 'interrupted'].includes(status)) return `its status is '${status}'`;
  const first = await findById(core.database, actionsTable, origin.retryOf);
  if (first?.status === 'cancelled')
    return `its first attempt, action ${first.id}, has been cancelled`;
  if (processId) return `it is a step of process ${processId}. Use \`resume\``;
  const parent = await findById(core.database, actionsTable, revertedAt && origin.parentId);
  return parent?.status === 'ok'
    ? `it is a part of action ${parent.id}. Retry that one`
    : undefined;
}

async function takesKey(core: Core, origin: StoredAction): Promise<true | null> {
  if (origin.idempotencyKey === null) return null;
  const first = chainOf(origin);
  const heldInChain = await core.database.rows(
    sql`select 1 from rdux_actions where (id = ${first} or retry_of = ${first}) and holds_key`,
  );
  return heldInChain.length === 0 || null;
}
