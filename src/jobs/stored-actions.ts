import { Attempt } from '../actions/attempt';
import { currentCaller } from '../actions/caller';
import { alreadyPerformed } from '../actions/claim';
import type { Core } from '../actions/core';
import { attachKey, findHolder } from '../actions/idempotency';
import { record } from '../actions/recorder';
import { actionsTable, loadAction, restorePayload, type StoredAction } from '../actions/table';
import type { Outcome, Performer, PerformOptions, Records } from '../actions/types';
import { RduxError } from '../errors';
import type { ActionRecord } from '../record';
import { keysMarkedIn } from '../sanitize/markers';
import { sql } from '../sql/sql';
import { listErrors, validate } from '../validation';

export type StoreOptions<Given extends Records = Records> = Pick<
  PerformOptions<Given>,
  'meta' | 'records' | 'trx' | 'idempotencyKey'
>;

export type RunOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records' | 'trx'>;

/** Saves an action as `pending`. Input is checked now, while someone is there to be told. */
export async function store(
  core: Core,
  performer: Performer,
  payload: unknown,
  options: PerformOptions,
): Promise<{ stored: StoredAction; repeated: boolean }> {
  const caller = currentCaller(core);
  const storer: ActionRecord | undefined = caller?.attempt?.row;
  // It runs on its own later, so it is no child of the action that stores it.
  const causedBy = storer && { type: 'action', name: storer.name, actionId: storer.id };
  const attempt = new Attempt(
    core,
    {
      performer,
      payload,
      options: { ...options, meta: { ...(causedBy && { causedBy }), ...options.meta } },
      fields: { status: 'pending', parentId: null, untransacted: null },
    },
    caller,
  );
  const { row, input, secrets } = attempt;
  const runnable = !row.payloadSanitized || row.payloadSealed !== null;
  // `run` will see the JSON copy, in which a date is text.
  for (const payload of runnable ? [input, restorePayload(core, row)] : [input]) {
    const { errors } = await validate(performer.input, payload);
    if (!errors) continue;
    const form = payload === input ? '' : ' once it is stored as JSON';
    const message = `The payload of '${row.name}' is not valid${form}: ${listErrors(errors)}`;
    throw new RduxError('INVALID_INPUT', secrets.scrub(message), { errors });
  }
  if (!runnable)
    core.log.warnOnce(
      `'${row.name}' is stored with filtered values, and can't be run without \`keepSecrets\` and \`keys\`.`,
    );
  await core.schema.verify();
  attachKey(attempt);
  while (
    (await core.database.run(sql`${actionsTable.insert([row])} on conflict do nothing`)) === 0
  ) {
    const first = await findHolder(attempt);
    if (first) return { stored: first, repeated: true };
  }
  return { stored: row, repeated: false };
}

export async function run(core: Core, id: string, options: RunOptions): Promise<Outcome> {
  const pending = await loadAction(core, id);
  if (pending.status !== 'pending') throw alreadyPerformed(pending.id);
  if (pending.erasedAt) throw new RduxError('ERASED', `Action ${pending.id} has been erased.`);
  const { streamKey, idempotencyKey, holdsKey, fingerprint } = pending;
  return record(core, {
    performer: core.actions.get(pending.name),
    payload: restorePayload(core, pending),
    options,
    pending,
    alsoHidden: keysMarkedIn(pending.payload),
    fields: {
      idempotencyKey,
      holdsKey,
      fingerprint,
      ...(options.meta?.stream === undefined && { streamKey }),
    },
    // Whoever stored it holds its id, and will look for the outcome there.
    alwaysKeep: true,
  });
}
