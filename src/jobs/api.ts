import { announce, type Delivery } from '../delivery/delivery';
import { RduxError } from '../errors';
import { createReader, type PageFilter, type Reader } from '../history/reader';
import { idIs, statusIs, textIs } from '../sql/conditions';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import {
  JOB_STATUSES,
  jobsTable,
  toJobRecord,
  type JobRecord,
  type JobStatus,
  type StoredJob,
} from './table';

export interface JobFilter extends PageFilter {
  name?: string | string[];
  status?: JobStatus | JobStatus[];
  actionId?: string;
  eventId?: string;
}

export interface Jobs extends Reader<JobRecord, JobFilter> {
  /** Gives a dead job a new round of attempts. */
  retry(id: string): Promise<JobRecord>;
}

export function jobsApi(delivery: Delivery): Jobs {
  const { database } = delivery.core;
  const reader = createReader<StoredJob, JobRecord, JobFilter>(
    delivery.core,
    jobsTable,
    {
      name: textIs('name'),
      status: statusIs(JOB_STATUSES, 'done'),
      actionId: idIs('action_id'),
      eventId: idIs('event_id'),
    },
    toJobRecord,
  );

  async function retry(id: string): Promise<JobRecord> {
    const job = await findById(database, jobsTable, id);
    if (!job) throw new RduxError('NOT_FOUND', `There is no job with the id '${id}'.`);
    const revive = jobsTable.update(
      { status: 'pending', attempts: 0, runAt: database.dialect.now, finishedAt: null },
      sql`id = ${job.id} and status = 'dead'`,
    );
    const [row] = await database.rows(sql`${revive} returning *`);
    if (!row)
      throw new RduxError('NOT_RETRYABLE', `Job ${job.id} can't be retried: it is not dead.`);
    announce(delivery, 'jobs');
    return toJobRecord(jobsTable.parse(row));
  }

  return { ...reader, retry };
}
