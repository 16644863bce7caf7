import { interruptDead, leaseLost } from '../actions/recover';
import { latestAttempt, loadAction, toRecord } from '../actions/table';
import { waitAfter } from '../delivery/backoff';
import type { Delivery } from '../delivery/delivery';
import { handle, type Handling } from '../delivery/handler';
import { openEvent } from '../entities/content';
import { eventsTable } from '../entities/events-table';
import { RduxError } from '../errors';
import { Secrets } from '../sanitize/secrets';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import { retry } from '../undo/retry';
import { settleJob } from './store';
import { run } from './stored-actions';
import type { StoredJob } from './table';

type Running = Omit<Handling, 'subject' | 'cause'>;

/** Runs a claimed job and stores how it went. Resolves to what it threw, if it did. */
export async function runJob(
  delivery: Delivery,
  job: StoredJob,
  abort = new AbortController(),
): Promise<{ error: unknown } | undefined> {
  const { core } = delivery;
  const token = job.leaseToken as string;
  const running = { signal: abort.signal, attempt: job.attempts, secrets: new Secrets() };
  core.leases.hold(token, () => {
    abort.abort(leaseLost(`job ${job.id}`));
  });
  try {
    const thrown = await (job.kind === 'reactor' ? runReactor : runAction)(
      delivery,
      job,
      running,
    ).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    const backoff = job.kind === 'reactor' ? delivery.reactors.get(job.name).backoff : undefined;
    const failure = thrown && {
      error: running.secrets.describe(thrown.error),
      waitMs: waitAfter(job.attempts, backoff),
    };
    if (failure) {
      const attempt = `attempt ${job.attempts} of ${job.maxAttempts}`;
      core.log.warn(`Job '${job.name}' ${job.id} failed, ${attempt}: ${failure.error.message}`);
    }
    await settleJob(core, job, failure);
    return thrown;
  } finally {
    core.leases.release(token);
  }
}

async function runReactor(delivery: Delivery, job: StoredJob, running: Running): Promise<void> {
  const { core, catalog } = delivery;
  const reactor = delivery.reactors.get(job.name);
  const event = await findById(core.database, eventsTable, job.eventId);
  if (job.eventId && !event)
    throw new RduxError('NOT_FOUND', `Event ${job.eventId} has been deleted.`);
  const subject = event
    ? (await openEvent(catalog, event, running.secrets)).event
    : toRecord(await loadAction(core, job.actionId));
  const cause = { type: 'reactor', name: job.name, jobId: job.id } as const;
  await handle(core, { ...running, subject, cause }, (ctx) => reactor.call(subject, ctx));
}

/** The record, not the job, says how far an earlier attempt got. */
async function runAction({ core }: Delivery, job: StoredJob, running: Running): Promise<void> {
  const { actionId } = job;
  if (job.attempts > 1)
    await interruptDead(core, sql`(id = ${actionId} or retry_of = ${actionId})`);
  const subject = await loadAction(core, actionId);
  const latest = subject.status === 'pending' ? subject : await latestAttempt(core, subject);
  const declined = latest.status === 'failed' && !latest.error;
  if (subject.status === 'ok' || subject.retriedBy || declined) return;
  const cause = { type: 'job', name: job.name, jobId: job.id } as const;
  const causedBy = (subject.meta.causedBy as object | undefined) ?? cause;
  await handle(core, { ...running, subject, cause }, () =>
    (subject.status === 'pending' ? run : retry)(core, subject.id, { meta: { causedBy } }),
  );
}
