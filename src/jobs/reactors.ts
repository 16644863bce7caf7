import { asCaller, currentCaller, nextDepth } from '../actions/caller';
import { workContext } from '../actions/context';
import { kindOf, type Reactor } from '../delivery/define';
import { announce, type Delivery } from '../delivery/delivery';
import type { EventRecord } from '../entities/types';
import type { ActionRecord } from '../record';
import { jobsTable, newJob } from './table';

export function reactorsOn(delivery: Delivery, kind: unknown, name: string): Reactor[] {
  return delivery.reactors
    .all()
    .filter(({ on }) => on.some((source) => source.name === name && kindOf(source) === kind));
}

/** Runs in the subject's transaction. Undefined where no reactor listens. */
export function react(
  delivery: Delivery,
  kind: 'event' | 'action',
  subject: EventRecord | ActionRecord,
): Promise<void> | undefined {
  if (kind === 'event') announce(delivery, 'events');
  const reactors = reactorsOn(delivery, kind, subject.name);
  return reactors.length === 0 ? undefined : start(delivery, reactors, kind, subject);
}

async function start(
  delivery: Delivery,
  reactors: Reactor[],
  kind: 'event' | 'action',
  subject: EventRecord | ActionRecord,
): Promise<void> {
  const { core } = delivery;
  const about = kind === 'event' ? { eventId: subject.id } : { actionId: subject.id };
  const jobs = reactors
    .filter(({ sync }) => !sync)
    .map(({ name, maxAttempts }) =>
      newJob(core.database, { kind: 'reactor', name, maxAttempts, ...about }),
    );
  if (jobs.length > 0) {
    await core.database.run(jobsTable.insert(jobs));
    announce(delivery, 'jobs');
  }

  const caller = currentCaller(core);
  for (const reactor of reactors.filter(({ sync }) => sync)) {
    const depth = nextDepth(core, caller, reactor.name);
    const signal = caller?.signal ?? new AbortController().signal;
    await asCaller(core, { depth, meta: { ...subject.meta, ...caller?.meta } }, () =>
      reactor.call(subject, { ...workContext(core), signal, attempt: 1 }),
    );
  }
}
