import type { Core } from '../actions/core';
import type { Fingerprint } from '../actions/table';
import { RduxError } from '../errors';
import { createReader, type PageFilter, type Reader } from '../history/reader';
import type { StoredError } from '../record';
import type { Kept } from '../sanitize/kept';
import { contains, hasStatus, statusIs, textIs } from '../sql/conditions';
import { sql, type Sql } from '../sql/sql';
import { findById, Table } from '../sql/table';
import type { Database } from '../transactions/database';
import { PROCESS_STATUSES, type ProcessRecord, type ProcessStatus, type StepRecord } from './types';

export interface StoredStep extends Omit<StepRecord, 'val'> {
  val: Kept | null;
  /** Why it failed, kept here while a failed compensation has the process's `error`. */
  error?: StoredError;
  /** It is a `waitFor`. */
  bySignal?: true;
  /** Its signal was run from the store, so its sender will not hear of a throw. */
  early?: true;
  /** How often it has thrown. */
  throws?: number;
}

export interface StoredProcess extends Omit<ProcessRecord, 'steps' | 'wakeAt'> {
  steps: StoredStep[];
  /** On the database's clock. It stays until its step has ended, so that a crash does not move it. */
  wakeAt: number | null;
  /** `cancel` has been called, and the process goes forward no more. */
  cancellation: 'compensate' | 'abandon' | null;
  idempotencyKey: string | null;
  fingerprint: Fingerprint | null;
  actorId: string | null;
  requestId: string | null;
  payloadSealed: string | null;
  /** A step has failed, and the finished ones are being undone. */
  compensating: boolean | null;
  /** How often it has been taken over from a dead runner since it last moved on. */
  recoveries: number | null;
  /** Names the one run that may move the process on. */
  leaseToken: string | null;
  leaseUntil: number | null;
  erasedAt: Date | null;
}

export const processesTable = new Table<StoredProcess>('rdux_processes', {
  id: 'text',
  name: 'text',
  status: 'text',
  payload: 'json',
  payloadSanitized: 'boolean',
  steps: 'json',
  error: 'json',
  meta: 'json',
  createdAt: 'time',
  finishedAt: 'time',
  actorId: 'text',
  requestId: 'text',
  payloadSealed: 'text',
  compensating: 'boolean',
  recoveries: 'number',
  leaseToken: 'text',
  leaseUntil: 'number',
  erasedAt: 'time',
  wakeAt: 'number',
  cancellation: 'text',
  idempotencyKey: 'text',
  fingerprint: 'json',
});

export function toProcessRecord(stored: StoredProcess): ProcessRecord {
  const { id, name, status, payloadSanitized, error, meta, createdAt, finishedAt } = stored;
  const payload: unknown = stored.payload;
  const steps = stored.steps.map(({ name, status, actionId, val }) => ({
    name,
    status,
    actionId,
    val: val?.value ?? null,
  }));
  const wakeAt = status === 'waiting' && stored.wakeAt !== null ? new Date(stored.wakeAt) : null;
  const times = { wakeAt, createdAt, finishedAt };
  return { id, name, status, payload, payloadSanitized, steps, error, meta, ...times };
}

/** Names what is encrypted, and is bound into the encryption: it must never change. */
export function placeIn({ id }: { id: string }, step?: number): string {
  return `the ${step === undefined ? 'payload' : `value of step ${step + 1}`} of process ${id}`;
}

export async function loadProcess(core: Core, id: unknown): Promise<StoredProcess> {
  const stored = await findById(core.database, processesTable, id);
  if (stored) return stored;
  throw new RduxError('NOT_FOUND', `There is no process with the id '${String(id)}'.`);
}

/** Holds it as it is until the transaction ends. `isDue`: the time that it waits for has come. */
export async function lockProcess(
  core: Core,
  id: string,
): Promise<{ row: StoredProcess; isDue: boolean }> {
  const { database } = core;
  const [found] = await database.rows(
    sql`select *, wake_at <= ${database.dialect.now} as is_due
       from rdux_processes where id = ${id} ${database.dialect.forUpdate}`,
  );
  return {
    row: found ? processesTable.parse(found) : await loadProcess(core, id),
    isDue: Boolean(found?.is_due),
  };
}

/** A condition for the processes among `where` whose runner has died, or undefined if there are none. */
export function findDeadProcesses({ leases }: Core, where: Sql): Promise<Sql | undefined> {
  const running = sql`${hasStatus(['running'], 'ok')} and ${where}`;
  return leases.findDead(processesTable.name, 'lease_token', running);
}

/** The index of the first step that has not finished, or -1. */
export function positionOf({ steps }: StoredProcess): number {
  return steps.findIndex(({ status }) => status !== 'ok' && status !== 'skipped');
}

/** Its current step is a function that performed nothing. */
export function waitsForPerform(row: StoredProcess): boolean {
  const step = row.steps[positionOf(row)];
  return step?.status === 'waiting' && !step.bySignal && row.wakeAt === null;
}

export interface ProcessFilter extends PageFilter {
  name?: string | string[];
  status?: ProcessStatus | ProcessStatus[];
  actorId?: string | number | null;
  requestId?: string;
  meta?: object;
  payload?: object;
}

export function processesReader(core: Core): Reader<ProcessRecord, ProcessFilter> {
  return createReader<StoredProcess, ProcessRecord, ProcessFilter>(
    core,
    processesTable,
    {
      name: textIs('name'),
      status: statusIs(PROCESS_STATUSES, 'ok'),
      actorId: textIs('actor_id'),
      requestId: textIs('request_id'),
      meta: contains('meta'),
      payload: contains('payload'),
    },
    toProcessRecord,
  );
}

export async function isUnderWay(database: Database, id: string, lock: boolean): Promise<boolean> {
  // An update, so that a `resume` with an older snapshot is told of it too.
  const [row] = await database.rows(
    lock
      ? sql`update rdux_processes set status = status where id = ${id} returning *`
      : processesTable.select(sql`id = ${id}`),
  );
  return (row?.status === 'running' || row?.status === 'waiting') && !row.cancellation;
}

export function notWaiting({ id }: StoredProcess, reason: string): RduxError {
  return new RduxError('NOT_WAITING', `Process ${id} ${reason}.`);
}
