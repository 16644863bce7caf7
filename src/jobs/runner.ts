import { interruptDead, leaseLost } from '../actions/recover';
import { loadAction, toRecord } from '../actions/table';
import { waitAfter } from '../delivery/backoff';
import type { Delivery } from '../delivery/delivery';
import { handle, type Handling } from '../delivery/handler';
import { openEvent } from '../entities/content';
import { eventsTable, type StoredEvent } from '../entities/events-table';
import { hasCode, RduxError } from '../errors';
import { Secrets } from '../sanitize/secrets';
import { withCauses } from '../sanitize/stored-error';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import { retry } from '../undo/retry';
import { postponeJob, settleJob, standingOfJob } from './store';
import { run } from './stored-actions';
import type { StoredJob } from './table';

type Running = Omit<Handling, 'subject' | 'cause'>;

const LOOK_AGAIN_MS = 200;

/** Someone else is running the job's action, and may yet fail. */
class InOtherHands extends Error {}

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
    if (thrown?.error instanceof InOtherHands)
      return void (await postponeJob(core, job, LOOK_AGAIN_MS));
    const backoff = job.kind === 'reactor' ? delivery.reactors.get(job.name).backoff : undefined;
    const failure = thrown && {
      error: running.secrets.describe(thrown.error, core.filter),
      waitMs: waitAfter(job.attempts, backoff),
    };
    if (failure) {
      const attempt = `attempt ${job.attempts} of ${job.maxAttempts}`;
      core.log.warn(`Job '${job.name}' ${job.id} failed, ${attempt}: ${withCauses(failure.error)}`);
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
  const action = event ? undefined : await loadAction(core, job.actionId);
  if (action?.erasedAt) return;
  const subject = action
    ? toRecord(action)
    : (await openEvent(catalog, event as StoredEvent, running.secrets)).event;
  const cause = { type: 'reactor', name: job.name, jobId: job.id } as const;
  await handle(core, { ...running, subject, cause, timeoutMs: reactor.timeoutMs }, (ctx) =>
    reactor.call(subject, ctx),
  );
}

async function runAction({ core }: Delivery, job: StoredJob, running: Running): Promise<void> {
  const { actionId, timeoutMs } = job;
  let subject = await standingOfJob(core, job);
  if (
    subject === 'running' &&
    (await interruptDead(core, sql`(id = ${actionId} or retry_of = ${actionId})`))
  )
    subject = await standingOfJob(core, job);
  if (subject === 'settled') return;
  if (subject === 'running') throw new InOtherHands();

  const { id, status, meta } = subject;
  const cause = { type: 'job', name: job.name, jobId: job.id } as const;
  const options = { meta: { causedBy: (meta.causedBy as object | undefined) ?? cause } };
  // A payload that fails here passed where it was enqueued, so a worker with newer code may take it.
  const plan = { timeoutMs: timeoutMs ?? undefined, mustBeValid: true, alwaysKeep: true };
  try {
    await handle(core, { ...running, subject, cause }, () =>
      (status === 'pending' ? run : retry)(core, id, options, plan),
    );
  } catch (error) {
    if (!hasCode(error, 'ALREADY_PERFORMED', 'NOT_RETRYABLE', 'ERASED')) throw error;
    // Unless the performer threw that, someone has run, retried, cancelled or erased it meanwhile.
    const now = await standingOfJob(core, job);
    if (now !== 'settled') throw now === 'running' ? new InOtherHands() : error;
  }
}
