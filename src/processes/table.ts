import type { Core } from '../actions/core';
import { RduxError } from '../errors';
import { createReader, type PageFilter, type Reader } from '../history/reader';
import type { StoredError } from '../record';
import type { Kept } from '../sanitize/kept';
import { contains, statusIs, textIs } from '../sql/conditions';
import { findById, Table } from '../sql/table';
import type { Database } from '../transactions/database';
import { PROCESS_STATUSES, type ProcessRecord, type ProcessStatus, type StepRecord } from './types';

export interface StoredStep extends Omit<StepRecord, 'val'> {
  val: Kept | null;
  /** Why it failed, kept here while a failed compensation has the process's `error`. */
  error?: StoredError;
}

export interface StoredProcess extends Omit<ProcessRecord, 'steps'> {
  steps: StoredStep[];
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
  return { id, name, status, payload, payloadSanitized, steps, error, meta, createdAt, finishedAt };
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

export async function isUnderWay(database: Database, id: string): Promise<boolean> {
  const status = (await findById(database, processesTable, id))?.status;
  return status === 'running' || status === 'waiting';
}
