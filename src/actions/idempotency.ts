import { RduxError } from '../errors';
import type { Meta } from '../record';
import { canonicalJson, digest } from '../sanitize/digest';
import { isFilteredFrom } from '../sanitize/fits';
import { JsonCopier } from '../sanitize/json-copy';
import { isTextual } from '../sql/conditions';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import type { Attempt } from './attempt';
import type { Core } from './core';
import { interruptDead } from './recover';
import {
  actionsTable,
  brokeOff,
  latestAttempt,
  placeOf,
  toRecord,
  type Fingerprint,
  type StoredAction,
} from './table';
import type { Outcome } from './types';

/** The key as it is stored: one actor's, for one subject. `meta` is unfiltered, or actors could merge. */
export function digestKey(key: unknown, meta: Meta, ...subject: unknown[]): string {
  if (!isTextual(key) || key === '') {
    throw new RduxError(
      'INVALID_IDEMPOTENCY_KEY',
      'An idempotency key must be text, and not empty.',
    );
  }
  return digest([
    ...subject,
    isTextual(meta.actorId) ? String(meta.actorId) : meta.actorId,
    String(key),
  ]);
}

type KeyedRow = Pick<
  StoredAction,
  'idempotencyKey' | 'fingerprint' | 'payload' | 'payloadSanitized'
> &
  Partial<Pick<StoredAction, 'processId'>>;

/** A call with a key, as it is stored and as it was given. */
interface Keyed {
  core: Core;
  row: KeyedRow;
  input: unknown;
}

/** Puts the call's key on its record, and says whether it has one. */
export function attachKey(attempt: Attempt): boolean {
  const { row, plan } = attempt;
  const key = plan.options.idempotencyKey;
  if (key === undefined || key === null) return false;
  // One webhook may send a signal to each of several processes.
  const isSignal = row.status === 'pending' && row.processId !== null;
  row.idempotencyKey = digestKey(key, attempt.meta, row.name, ...(isSignal ? [row.processId] : []));
  row.holdsKey = true;
  row.fingerprint = fingerprintOf(attempt, row.processId);
  return true;
}

/** A plain hash of a PIN or a card number can be reversed by trying them all, so those are signed. */
export function fingerprintOf(call: Keyed, processId: string | null): Fingerprint {
  const { core, row } = call;
  return {
    digest: digest([row.payload, processId]),
    ...(row.payloadSanitized && { signature: core.keyring.sign(signedText(call)) }),
  };
}

/** The key is part of it, so that equal secrets don't show as equal signatures. */
function signedText({ row, input }: Keyed): string {
  return canonicalJson([row.idempotencyKey, input]);
}

/** The first call may have been stored under other filter rules, and so with another digest. */
function isSamePayload({ row, input }: Keyed, first: KeyedRow): boolean {
  if (first.fingerprint?.digest === row.fingerprint?.digest) return true;
  if (first.processId !== row.processId) return false;
  return first.payloadSanitized
    ? isFilteredFrom(first.payload, new JsonCopier().copyAll(input))
    : canonicalJson(first.payload) === canonicalJson(input);
}

export function refuseMismatch(call: Keyed, first: KeyedRow): void {
  if (!first.fingerprint) return;
  const { signature } = first.fingerprint;
  if (
    !isSamePayload(call, first) ||
    (signature && call.core.keyring.contradicts(signature, signedText(call)))
  ) {
    throw new RduxError(
      'IDEMPOTENCY_MISMATCH',
      'This idempotency key was used with a different payload. Use a new key for a new request.',
    );
  }
}

/** The record that holds the attempt's key, if one does. Refuses another payload. */
export async function findHolder(attempt: Attempt): Promise<StoredAction | undefined> {
  const holdsKey = sql`idempotency_key = ${attempt.row.idempotencyKey} and holds_key`;
  const { database } = attempt.core;
  const [found] = await database.rows(actionsTable.select(holdsKey));
  const first = found && actionsTable.parse(found);
  if (first?.retriedBy && !(await findById(database, actionsTable, first.retriedBy))) {
    // The attempt that succeeded has been pruned, which frees the key.
    await database.run(actionsTable.update({ holdsKey: null }, sql`id = ${first.id}`));
    return undefined;
  }
  if (first) refuseMismatch(attempt, first);
  return first;
}

/** The outcome of the call that holds the attempt's key, or undefined if the key is free. */
export async function replayFor(attempt: Attempt): Promise<Outcome | undefined> {
  const { core } = attempt;
  const first = await findHolder(attempt);
  if (!first) return undefined;
  const last = await standingOf(core, first);
  if (last.status !== 'running' && last.status !== 'pending') return outcomeOf(core, last);
  // Its process may have died, and no worker be there to notice.
  if ((await interruptDead(core, sql`id = ${last.id}`)) > 0) return replayFor(attempt);
  throw new RduxError(
    'IDEMPOTENCY_IN_FLIGHT',
    'The first call with this idempotency key is still running. Try again shortly.',
  );
}

/** The attempt that speaks for the first call. */
async function standingOf(core: Core, first: StoredAction): Promise<StoredAction> {
  if (first.status !== 'failed' && first.status !== 'interrupted') return first;
  return (
    (await findById(core.database, actionsTable, first.retriedBy)) ?? latestAttempt(core, first)
  );
}

function outcomeOf(core: Core, first: StoredAction): Outcome {
  if (brokeOff(first)) {
    const remedy = first.fingerprint?.enqueued
      ? "and has a job. Wait for that, or if it is dead, look at the action's record and use `jobs.retry`."
      : 'with no transaction to undo it. Look at its record, and finish it with `retry`.';
    throw new RduxError(
      'IDEMPOTENCY_UNSETTLED',
      `The first call with this idempotency key, action ${first.id}, broke off ${remedy}`,
    );
  }
  const { value = null, sanitized, sealed } = first.val ?? {};
  if (sanitized && !sealed) {
    core.log.warnOnce(
      `A repeated call of '${first.name}' gets a filtered \`val\`. To give it whole, set \`keepSecrets\` and \`keys\`.`,
    );
  }
  const val = sealed ? core.keyring.open(sealed, placeOf('value', first.id)) : value;
  return { ok: first.status === 'ok', val, action: toRecord(first), replayed: true };
}
