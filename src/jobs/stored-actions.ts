import { notPending } from '../actions/claim';
import type { Core } from '../actions/core';
import { draftPending, insertPending, isRunnable } from '../actions/pending';
import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import { loadAction, restorePayload, type StoredAction } from '../actions/table';
import type { Outcome, Performer, PerformOptions, Records } from '../actions/types';
import { RduxError } from '../errors';
import { keysHiddenInPayload } from '../sanitize/markers';

export type StoreOptions<Given extends Records = Records> = Pick<
  PerformOptions<Given>,
  'meta' | 'records' | 'trx' | 'idempotencyKey'
>;

export type RunOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records' | 'trx'>;

export async function store(
  core: Core,
  performer: Performer,
  payload: unknown,
  options: PerformOptions,
): Promise<StoredAction> {
  const draft = await draftPending(core, { performer, payload, options });
  if (!isRunnable(draft.row))
    core.log.warnOnce(
      `'${performer.name}' is stored with filtered values, and can't be run without \`keepSecrets\` and \`keys\`.`,
    );
  await core.schema.verify();
  return insertPending(draft);
}

export async function run(
  core: Core,
  id: string,
  options: RunOptions,
  more?: Partial<Plan>,
): Promise<Outcome> {
  const pending = await loadAction(core, id);
  if (pending.status !== 'pending' || pending.erasedAt) throw notPending(pending);
  const { processId, streamKey, idempotencyKey, holdsKey, fingerprint } = pending;
  if (processId) {
    throw new RduxError(
      'NOT_WAITING',
      `Action ${pending.id} is a signal, and runs when process ${processId} comes to it.`,
    );
  }
  return record(core, {
    performer: core.actions.get(pending.name),
    payload: restorePayload(core, pending),
    options,
    pending,
    alsoHidden: keysHiddenInPayload(pending),
    fields: {
      idempotencyKey,
      holdsKey,
      fingerprint,
      ...(options.meta?.stream === undefined && { streamKey }),
    },
    // Whoever stored it holds its id, and will look for the outcome there.
    alwaysKeep: true,
    ...more,
  });
}
