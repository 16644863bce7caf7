// A record that is stored now, and performed later.
import { sql, type Sql } from '../sql/sql';
import { validate } from '../validation';
import { Attempt } from './attempt';
import { currentCaller } from './caller';
import type { Core } from './core';
import { attachKey, findHolder } from './idempotency';
import { invalidInput } from './input';
import type { Plan } from './plan';
import { actionsTable, restorePayload, type StoredAction } from './table';

/** Input is checked now, while someone is there to be told. */
export async function draftPending(core: Core, plan: Plan): Promise<Attempt> {
  const caller = currentCaller(core);
  const storer = caller?.attempt?.row;
  // It runs on its own later, so it is no child of the action that stores it.
  const causedBy = storer && { type: 'action', name: storer.name, actionId: storer.id };
  const { performer, options, fields } = plan;
  const attempt = new Attempt(
    core,
    {
      ...plan,
      options: { ...options, meta: { ...(causedBy && { causedBy }), ...options.meta } },
      fields: { ...fields, status: 'pending', parentId: null, untransacted: null },
    },
    caller,
  );
  const { row, input, secrets } = attempt;
  // Its performer will see the JSON copy, in which a date is text.
  for (const payload of isRunnable(row) ? [input, restorePayload(core, row)] : [input]) {
    const { errors } = await core.database.limited(
      `The schema of '${row.name}'`,
      attempt.timeoutMs,
      () => validate(performer.input, payload),
    );
    const form = payload === input ? '' : ' once it is stored as JSON';
    if (errors) throw invalidInput(row.name, errors, secrets, form);
  }
  attachKey(attempt);
  return attempt;
}

/** Gives the earlier record instead, where one has the same key. */
export async function insertPending(draft: Attempt): Promise<StoredAction> {
  const { core, row } = draft;
  while (
    (await core.database.run(sql`${actionsTable.insert([row])} on conflict do nothing`)) === 0
  ) {
    const first = await findHolder(draft);
    if (first) return first;
  }
  return row;
}

/** The whole of its payload is stored. */
export function isRunnable({ payloadSanitized, payloadSealed }: StoredAction): boolean {
  return !payloadSanitized || payloadSealed !== null;
}

export function cancelling(where: Sql): Sql {
  const ended = { finishedAt: new Date(), payloadSealed: null, notesSealed: null };
  return actionsTable.update({ status: 'cancelled', ...ended }, where);
}
