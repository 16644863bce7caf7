import { RduxError } from '../errors';
import type { ActionRecord, Meta } from '../record';
import { digest } from '../sanitize/digest';
import { restore, type Kept } from '../sanitize/kept';
import type { Keyring } from '../sanitize/keyring';
import { indexedText, isTextual } from '../sql/conditions';
import type { Executor } from '../sql/sql';
import { sql, type Sql } from '../sql/sql';
import { findById, Table } from '../sql/table';

export interface Fingerprint {
  /** Of the filtered payload. */
  digest: string;
  /** Of the whole payload, where it has filtered values. */
  signature?: string;
  /** A job tries it again, so it keeps its key through a failure. */
  enqueued?: true;
}

/** Written with the success of an action whose changes were captured. */
export interface CaptureMark {
  /** The kind of `down` that its definition had. */
  down?: 'auto' | 'written';
  /** The tables that it altered, or wrote to while they were neither captured nor left out. */
  uncovered?: string[];
  /** What else it may have done that no captured change of its own shows, in words. */
  doubt?: string;
}

/** A record with the columns that only rdux reads. */
export interface StoredAction extends ActionRecord {
  actorId: string | null;
  requestId: string | null;
  streamKey: string | null;
  /** Set on success, for an action that commits on its own. */
  commitOrder: number | null;
  /** Reverts and rdux's own housekeeping never stand in the way of a revert. */
  kind: 'revert' | 'system' | null;
  /** It held no transaction, so a failure may have left changes. */
  untransacted: boolean | null;
  leaseUntil: number | null;
  payloadSealed: string | null;
  downSanitized: boolean | null;
  downSealed: string | null;
  notesSealed: string | null;
  /** Its index among the steps of its process. */
  step: number | null;
  /** For a repeated idempotency key. */
  val: Kept | null;
  idempotencyKey: string | null;
  holdsKey: boolean | null;
  fingerprint: Fingerprint | null;
  /** The first in this chain of attempts, of which one at most may succeed. */
  retryOf: string | null;
  retriedBy: string | null;
  erasedAt: Date | null;
  capture: CaptureMark | null;
}

export const actionsTable = new Table<StoredAction>('rdux_actions', {
  id: 'text',
  name: 'text',
  status: 'text',
  payload: 'json',
  payloadSanitized: 'boolean',
  result: 'json',
  error: 'json',
  meta: 'json',
  downPayload: 'json',
  revertedAt: 'time',
  parentId: 'text',
  processId: 'text',
  originId: 'text',
  createdAt: 'time',
  finishedAt: 'time',
  actorId: 'text',
  requestId: 'text',
  streamKey: 'text',
  commitOrder: 'number',
  kind: 'text',
  untransacted: 'boolean',
  leaseUntil: 'number',
  payloadSealed: 'text',
  downSanitized: 'boolean',
  downSealed: 'text',
  notesSealed: 'text',
  step: 'number',
  val: 'json',
  idempotencyKey: 'text',
  holdsKey: 'boolean',
  fingerprint: 'json',
  retryOf: 'text',
  retriedBy: 'text',
  erasedAt: 'time',
  capture: 'json',
});

export function toRecord(stored: StoredAction): ActionRecord {
  return {
    id: stored.id,
    name: stored.name,
    status: stored.status,
    payload: stored.payload as unknown,
    payloadSanitized: stored.payloadSanitized,
    result: stored.result as unknown,
    error: stored.error,
    meta: stored.meta,
    downPayload: stored.downPayload as unknown,
    revertedAt: stored.revertedAt,
    parentId: stored.parentId,
    processId: stored.processId,
    originId: stored.originId,
    createdAt: stored.createdAt,
    finishedAt: stored.finishedAt,
  };
}

/** The id, and something for each column that can't be null. */
export function keyOf({
  id,
  name,
  status,
  payloadSanitized,
  createdAt,
}: StoredAction): Partial<StoredAction> {
  return { id, name, status, payloadSanitized, createdAt, meta: {} };
}

/** Stored meta, and the indexed columns that are copied from it. */
export function metaColumns(meta: Meta): Pick<StoredAction, 'meta' | 'actorId' | 'requestId'> {
  const text = (value: unknown): string | null => (isTextual(value) ? indexedText(value) : null);
  return { meta, actorId: text(meta.actorId), requestId: text(meta.requestId) };
}

export function streamKeyOf(stream: unknown): string | null {
  return stream === undefined || stream === null ? null : digest(stream);
}

/** Names what is encrypted, and is bound into the encryption: it must never change. */
export function placeOf(field: 'payload' | 'down payload' | 'notes' | 'value', id: string): string {
  return `the ${field} of action ${id}`;
}

export async function loadAction(
  { database }: { database: Pick<Executor, 'rows'> },
  id: unknown,
): Promise<StoredAction> {
  const stored = await findById(database, actionsTable, id);
  if (stored) return stored;
  throw new RduxError('NOT_FOUND', `There is no action with the id '${String(id)}'.`);
}

export function restorePayload({ keyring }: { keyring: Keyring }, stored: StoredAction): unknown {
  const kept = {
    value: stored.payload as unknown,
    sanitized: stored.payloadSanitized,
    sealed: stored.payloadSealed,
  };
  return restore(kept, placeOf('payload', stored.id), keyring);
}

/** It threw or crashed, and so gave no answer. */
export function brokeOff({ status, error }: StoredAction): boolean {
  return status === 'interrupted' || (status === 'failed' && error !== null);
}

/** The first in the chain that another attempt would join. A redo begins one of its own. */
export function chainOf({ id, status, retryOf }: StoredAction): string {
  return status === 'ok' ? id : (retryOf ?? id);
}

/** The last in a chain of attempts has the notes of them all. */
export async function latestAttempt(
  { database }: { database: Executor },
  origin: StoredAction,
): Promise<StoredAction> {
  const chain = sql`retry_of = ${chainOf(origin)} and status <> 'rolled_back'`;
  const [row] = await database.rows(sql`${actionsTable.select(chain)} order by id desc limit 1`);
  return row ? actionsTable.parse(row) : origin;
}

/** Every write of a running action is under this, so one that was given up for dead changes nothing. */
export function stillRunning(id: string): Sql {
  return sql`id = ${id} and status = 'running'`;
}
