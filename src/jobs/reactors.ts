import { asCaller, currentCaller, nextDepth } from '../actions/caller';
import { workContext } from '../actions/context';
import type { Core } from '../actions/core';
import { kindOf, type Reactor } from '../delivery/define';
import { announce, type Delivery } from '../delivery/delivery';
import type { EventRecord } from '../entities/types';
import type { ActionRecord } from '../record';
import { withoutFiltered } from '../sanitize/guards';
import { jobsTable, newJob } from './table';

/** `entity` is that of an event. Each reactor comes once, however many of its sources match. */
export function reactorsOn(
  delivery: Delivery,
  kind: unknown,
  name: string,
  entity?: string | null,
): Reactor[] {
  const matches = (source: Reactor['on'][number]): boolean =>
    (source.name === name && kindOf(source) === kind) ||
    (source.name === entity && kindOf(source) === 'entity');
  return delivery.reactors.all().filter(({ on }) => on.some(matches));
}

/** Runs in the subject's transaction. Undefined where no reactor listens. */
export function react(
  delivery: Delivery,
  kind: 'event' | 'action',
  subject: EventRecord | ActionRecord,
  onlyJobs = false,
): Promise<void> | undefined {
  if (kind === 'event') announce(delivery, 'events');
  const reactors = reactorsOn(
    delivery,
    kind,
    subject.name,
    (subject as Partial<EventRecord>).entity,
  ).filter(({ sync }) => !(sync && onlyJobs));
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

  const onError = currentCaller(core)?.onReactorError;
  for (const reactor of reactors.filter(({ sync }) => sync)) {
    const run = (): Promise<void> => runNow(core, reactor, subject);
    await (onError
      ? core.database.transaction(run).catch((error: unknown) => onError(reactor.name, error))
      : run());
  }
}

function runNow(core: Core, reactor: Reactor, subject: EventRecord | ActionRecord): Promise<void> {
  const { database } = core;
  const caller = currentCaller(core);
  const depth = nextDepth(core, caller, reactor.name);
  const deadline = database.newDeadline(`'${reactor.name}'`, reactor.timeoutMs, caller?.signal);
  const signal = deadline?.signal ?? caller?.signal ?? new AbortController().signal;
  const run = (): Promise<void> =>
    asCaller(
      core,
      { depth, signal, meta: { ...withoutFiltered(subject.meta), ...caller?.meta } },
      async () => {
        deadline?.start();
        await reactor.call(subject, { ...workContext(core), signal, attempt: 1 });
        deadline?.meet();
      },
    );
  // A savepoint is what a deadline can cut off.
  return deadline ? database.under(deadline, () => database.transaction(run)) : run();
}
