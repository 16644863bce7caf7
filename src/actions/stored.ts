import { RduxError } from '../errors';
import type { ActionRecord } from '../record';
import { listErrors, requireArgument, validate } from '../validation';
import { Attempt } from './attempt';
import { currentCaller } from './caller';
import { alreadyPerformed } from './claim';
import type { Core } from './core';
import { record } from './recorder';
import { actionsTable, loadAction, restorePayload, type StoredAction } from './table';
import type { Outcome, PerformOptions, Performer, Records } from './types';

export type StoreOptions<Given extends Records = Records> = Pick<
  PerformOptions<Given>,
  'meta' | 'records' | 'trx'
>;

export type RunOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records' | 'trx'>;

/** Saves an action as `pending`. Input is checked now, while someone is there to be told. */
export async function store(
  core: Core,
  performer: Performer,
  payload: unknown,
  options: PerformOptions,
): Promise<StoredAction> {
  requireArgument(
    (options.idempotencyKey ?? options.process ?? options.opts) === undefined,
    'A stored action takes no `idempotencyKey`, `process` or `opts`.',
  );
  const caller = currentCaller(core);
  const storer: ActionRecord | undefined = caller?.attempt?.row;
  // It runs on its own later, so it is no child of the action that stores it.
  const causedBy = storer && { type: 'action', name: storer.name, actionId: storer.id };
  const { row, input, secrets } = new Attempt(
    core,
    {
      performer,
      payload,
      options: { ...options, meta: { ...(causedBy && { causedBy }), ...options.meta } },
      fields: { status: 'pending', parentId: null, untransacted: null },
    },
    caller,
  );
  const { errors } = await validate(performer.input, input);
  if (errors) {
    const message = `The payload of '${row.name}' is not valid: ${listErrors(errors)}`;
    throw new RduxError('INVALID_INPUT', secrets.scrub(message), { errors });
  }
  await core.schema.verify();
  await core.database.run(actionsTable.insert([row]));
  return row;
}

export async function run(core: Core, id: string, options: RunOptions): Promise<Outcome> {
  const pending = await loadAction(core, id);
  if (pending.status !== 'pending') throw alreadyPerformed(pending.id);
  if (pending.erasedAt) throw new RduxError('ERASED', `Action ${pending.id} has been erased.`);
  return record(core, {
    performer: core.actions.get(pending.name),
    payload: restorePayload(core, pending),
    options,
    pending,
    fields: options.meta?.stream === undefined ? { streamKey: pending.streamKey } : {},
    // Whoever stored it holds its id, and will look for the outcome there.
    alwaysKeep: true,
  });
}
