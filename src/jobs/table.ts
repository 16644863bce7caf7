import { DEFAULT_MAX_ATTEMPTS } from '../delivery/backoff';
import type { StoredError } from '../record';
import { newId } from '../sql/ids';
import { sql } from '../sql/sql';
import { Table, type Changes } from '../sql/table';
import type { Database } from '../transactions/database';

export const JOB_STATUSES = ['pending', 'running', 'done', 'dead'] as const;

export type JobStatus = (typeof JOB_STATUSES)[number];

export interface JobRecord {
  id: string;
  kind: 'reactor' | 'action';
  /** The reactor's name, or the enqueued action's. */
  name: string;
  status: JobStatus;
  actionId: string | null;
  eventId: string | null;
  attempts: number;
  maxAttempts: number;
  runAt: Date;
  /** From the latest attempt that failed. */
  error: StoredError | null;
  createdAt: Date;
  finishedAt: Date | null;
}

export interface StoredJob extends Omit<JobRecord, 'runAt'> {
  /** On the database's clock. */
  runAt: number;
  leaseToken: string | null;
  leaseUntil: number | null;
  /** When it was last handed to an outside queue. */
  relayedAt: number | null;
  /** In place of its action's. */
  timeoutMs: number | null;
}

export const jobsTable = new Table<StoredJob>('rdux_jobs', {
  id: 'text',
  kind: 'text',
  name: 'text',
  status: 'text',
  actionId: 'text',
  eventId: 'text',
  attempts: 'number',
  maxAttempts: 'number',
  runAt: 'number',
  error: 'json',
  createdAt: 'time',
  finishedAt: 'time',
  leaseToken: 'text',
  leaseUntil: 'number',
  relayedAt: 'number',
  timeoutMs: 'number',
});

type NewJob = Pick<StoredJob, 'kind' | 'name'> &
  Partial<Pick<StoredJob, 'actionId' | 'eventId' | 'maxAttempts' | 'timeoutMs'>>;

export function newJob({ dialect }: Database, job: NewJob, delayMs = 0): Changes<StoredJob> {
  return {
    ...newId(),
    ...job,
    status: 'pending',
    attempts: 0,
    maxAttempts: Math.min(job.maxAttempts ?? DEFAULT_MAX_ATTEMPTS, 2 ** 31 - 1),
    runAt: sql`${dialect.now} + ${Math.ceil(delayMs)}`,
  };
}

export function toJobRecord(stored: StoredJob): JobRecord {
  const { id, kind, name, status, actionId, eventId, attempts, maxAttempts, error } = stored;
  const times = {
    runAt: new Date(stored.runAt),
    createdAt: stored.createdAt,
    finishedAt: stored.finishedAt,
  };
  return { id, kind, name, status, actionId, eventId, attempts, maxAttempts, error, ...times };
}
