import { RduxError } from '../errors';
import type { Meta } from '../record';
import { canonicalJson, digest } from '../sanitize/digest';
import { isTextual } from '../sql/conditions';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import type { Attempt } from './attempt';
import type { Core } from './core';
import { interruptDead } from './recover';
import { actionsTable, latestAttempt, placeOf, toRecord, type StoredAction } from './table';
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

/**
 * Puts the call's key on its record, and says whether it has one. A plain hash of a PIN or a card
 * number can be reversed by trying them all, so those are signed.
 */
export function attachKey(attempt: Attempt): boolean {
  const { row, core, plan } = attempt;
  const key = plan.options.idempotencyKey;
  if (key === undefined || key === null) return false;
  row.idempotencyKey = digestKey(key, attempt.meta, row.name);
  row.holdsKey = true;
  row.fingerprint = { digest: digest([row.payload, row.processId]) };
  if (row.payloadSanitized) row.fingerprint.signature = core.keyring.sign(signedText(attempt));
  return true;
}

/** The key is part of it, so that equal secrets don't show as equal signatures. */
function signedText({ row, input }: Attempt): string {
  return canonicalJson([row.idempotencyKey, input]);
}

/** The record that holds the attempt's key, if one does. Refuses another payload. */
export async function findHolder(attempt: Attempt): Promise<StoredAction | undefined> {
  const { core, row } = attempt;
  const holdsKey = sql`idempotency_key = ${row.idempotencyKey} and holds_key`;
  const [found] = await core.database.rows(actionsTable.select(holdsKey));
  if (!found) return undefined;
  const first = actionsTable.parse(found);

  const { digest = row.fingerprint?.digest, signature } = first.fingerprint ?? {};
  if (
    digest !== row.fingerprint?.digest ||
    (signature && core.keyring.contradicts(signature, signedText(attempt)))
  ) {
    throw new RduxError(
      'IDEMPOTENCY_MISMATCH',
      'This idempotency key was used with a different payload. Use a new key for a new request.',
    );
  }
  return first;
}

/** The outcome of the call that holds the attempt's key, or undefined if the key is free. */
export async function replayFor(attempt: Attempt): Promise<Outcome | undefined> {
  const { core } = attempt;
  const first = await findHolder(attempt);
  if (!first) return undefined;
  if (first.status === 'running' || first.status === 'pending') {
    // Its process may have died, and no worker be there to notice.
    if ((await interruptDead(core, sql`id = ${first.id}`)) > 0) return replayFor(attempt);
    throw new RduxError(
      'IDEMPOTENCY_IN_FLIGHT',
      'The first call with this idempotency key is still running. Try again shortly.',
    );
  }
  if (first.status === 'ok') return outcomeOf(core, first);
  const succeeded = await findById(core.database, actionsTable, first.retriedBy);
  return outcomeOf(core, succeeded ?? (await latestAttempt(core, first)));
}

function outcomeOf(core: Core, first: StoredAction): Outcome {
  if (first.status !== 'ok' && (first.status !== 'failed' || first.error)) {
    throw new RduxError(
      'IDEMPOTENCY_UNSETTLED',
      `The first call with this idempotency key, action ${first.id}, broke off with no ` +
        'transaction to undo it. Look at its record, and finish it with `retry`.',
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
