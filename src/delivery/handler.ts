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
}

/** Runs a handler on behalf of whoever caused its subject. */
export function handle(
  core: Core,
  { subject, cause, signal, attempt, secrets }: Handling,
  call: (ctx: HandlerContext) => unknown,
): Promise<unknown> {
  const isEvent = 'data' in subject;
  const { actorId, requestId } = subject.meta;
  const meta: Meta = {
    ...(actorId !== undefined && { actorId }),
    ...(requestId !== undefined && { requestId }),
    causedBy: { ...cause, [isEvent ? 'eventId' : 'actionId']: subject.id },
  };
  return asCaller(core, { meta, signal, secrets }, () =>
    call({ ...workContext(core), signal, attempt }),
  );
}
