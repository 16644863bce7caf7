import { asCaller } from '../actions/caller';
import { workContext } from '../actions/context';
import type { Core } from '../actions/core';
import type { EventRecord } from '../entities/types';
import type { ActionRecord, Meta } from '../record';
import type { Secrets } from '../sanitize/secrets';
import type { HandlerContext } from './define';

export interface Handling {
  subject: EventRecord | ActionRecord;
  /** Becomes `meta.causedBy`. */
  cause: { type: 'reactor' | 'consumer' | 'job'; name: string; jobId?: string };
  signal: AbortSignal;
  attempt: number;
  secrets: Secrets;
  timeoutMs?: number;
}

/** Runs a handler on behalf of whoever caused its subject. */
export function handle(
  core: Core,
  { subject, cause, signal, attempt, secrets, timeoutMs }: Handling,
  call: (ctx: HandlerContext) => unknown,
): Promise<unknown> {
  const { database, leases } = core;
  const isEvent = 'data' in subject;
  const { actorId, requestId } = subject.meta;
  const meta: Meta = {
    ...(actorId !== undefined && { actorId }),
    ...(requestId !== undefined && { requestId }),
    causedBy: { ...cause, [isEvent ? 'eventId' : 'actionId']: subject.id },
  };
  const what = `The ${cause.type} '${cause.name}', on ${isEvent ? 'event' : 'action'} ${subject.id},`;
  const deadline = database.newDeadline(what, timeoutMs, signal);
  // An enqueued action has a record and a timeout of its own.
  const watched = cause.type !== 'job' || undefined;
  const unwatch = watched && !deadline ? leases.watch(what) : undefined;
  const caller = { meta, signal: deadline?.signal ?? signal, secrets, watched, inBackground: true };
  const run = async (): Promise<void> => {
    deadline?.start();
    await call({ ...workContext(core), signal: caller.signal, attempt });
    deadline?.meet();
  };
  const running = database.under(deadline, () =>
    asCaller(core, caller, () => database.inTime(run)),
  );
  return running.finally(unwatch);
}
