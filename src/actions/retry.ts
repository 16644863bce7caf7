import { sql } from '../database/sql';
import { RduxError } from '../errors';
import { isObject } from '../validation';
import { currentCaller } from './caller';
import type { Core } from './core';
import type { Plan } from './plan';
import { record } from './recorder';
import { actionsTable, loadAction, restorePayload, toRecord, type StoredAction } from './table';
import type { Outcome, PerformOptions, Performer } from './types';

export type RetryOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records' | 'trx'>;

export async function retry(core: Core, id: string, options: RetryOptions): Promise<Outcome> {
  const origin = await loadAction(core, id);
  const { performer, payload } = checkRetry(core, origin);
  const redo = origin.status === 'ok';
  const retryOf = redo ? origin.id : (origin.retryOf ?? origin.id);
  const previous = redo ? origin : await latestAttempt(core, origin);
  const { stream } = origin.meta;
  const meta = { ...origin.meta, ...currentCaller(core)?.meta, stream, ...options.meta };
  const { idempotencyKey, fingerprint, streamKey } = origin;

  return record(core, {
    performer,
    payload,
    options: { ...options, meta },
    previous: toRecord(previous),
    fields: {
      ...(!redo && followUp(previous)),
      originId: origin.id,
      retryOf,
      ...(meta.stream === stream && { streamKey }),
      // A freed key is taken again, so that the client's own repeat and this can't both take effect.
      ...(!redo && { idempotencyKey, fingerprint, holdsKey: await takesKey(core, origin) }),
    },
  });
}

/** Throws the refusal that a retry would get now. */
export function checkRetry(
  core: Core,
  origin: StoredAction,
): { performer: Performer; payload: unknown } {
  const reason = whyNotRetryable(origin);
  if (reason) {
    throw new RduxError('NOT_RETRYABLE', `Action ${origin.id} can't be retried: ${reason}.`);
  }
  return { performer: core.actions.get(origin.name), payload: restorePayload(core, origin) };
}

function whyNotRetryable(origin: StoredAction): string | undefined {
  const { status, revertedAt, processId, retriedBy } = origin;
  if (origin.erasedAt) return 'it has been erased';
  if (origin.kind !== null) return "it is one of rdux's own. Make the same call again instead";
  if (retriedBy) return `its retry, action ${retriedBy}, has succeeded`;
  if (status === 'ok') return revertedAt ? undefined : 'it succeeded, and has not been reverted';
  if (status !== 'failed' && status !== 'interrupted') return `its status is '${status}'`;
  return processId ? `it is a step of process ${processId}. Use \`resume\`` : undefined;
}

/** What a new attempt takes over from the one before: its notes. */
export function followUp(previous: StoredAction): Plan['fields'] {
  const result: unknown = previous.result;
  const notes = Object.entries(isObject(result) ? result : {}).filter(
    ([key]) => key !== 'relations' && key !== 'changes',
  );
  return { originId: previous.id, result: notes.length > 0 ? Object.fromEntries(notes) : null };
}

/** The last in a chain of attempts has the notes of them all. */
export async function latestAttempt(core: Core, origin: StoredAction): Promise<StoredAction> {
  const chain = sql`retry_of = ${origin.retryOf ?? origin.id} and status <> 'rolled_back'`;
  const [row] = await core.database.rows(
    sql`${actionsTable.select(chain)} order by id desc limit 1`,
  );
  return row ? actionsTable.parse(row) : origin;
}

async function takesKey(core: Core, origin: StoredAction): Promise<true | null> {
  if (origin.idempotencyKey === null) return null;
  const first = origin.retryOf ?? origin.id;
  const heldInChain = await core.database.rows(
    sql`select 1 from rdux_actions where (id = ${first} or retry_of = ${first}) and holds_key`,
  );
  return heldInChain.length === 0 || null;
}
