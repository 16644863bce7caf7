import { isPerformer, isTimeout, TIMEOUT_RULE } from '../actions/define';
import { refuseMisspelt, requireDefinition, requireName } from '../actions/registry';
import type { Performer, WorkContext } from '../actions/types';
import type { Entity, EventRecord, EventType } from '../entities/types';
import type { ActionRecord, Untyped } from '../record';
import { isPositiveInteger } from '../validation';
import { checkAttempts, type Backoff } from './backoff';

export interface HandlerContext extends WorkContext {
  signal: AbortSignal;
  /** 1 at the first try. */
  attempt: number;
}

type SubjectOf<Source> =
  Source extends EventType<Untyped, infer Data>
    ? EventRecord<Data>
    : Source extends Entity
      ? EventRecord
      : ActionRecord;

interface ReactorSettings<Source> {
  /** Stored in its jobs. */
  name: string;
  /** Events, entities for all of their events, or actions that succeed. */
  on: readonly Source[];
  /** Default false. True runs inside the transaction, where a throw undoes everything. */
  sync?: boolean;
  /** Default 10. After that the job is `dead`. */
  maxAttempts?: number;
  /** Default 1,000. A number is jittered, and capped at an hour. */
  backoff?: Backoff;
  /** No default. An attempt that takes longer fails with `TIMED_OUT`, and may write no more. */
  timeoutMs?: number;
  call: (subject: SubjectOf<Source>, ctx: HandlerContext) => unknown;
}

interface ConsumerSettings<Source> {
  /** Its cursor is stored under this name. */
  name: string;
  /** Entities, or events. */
  on: readonly Source[];
  /** Default 1, which gives one order over all events. More keeps the order within each entity. */
  concurrency?: number;
  /** Where a new consumer begins. Default `'start'`. */
  from?: 'start' | 'end';
  /** No default. An event that takes longer fails with `TIMED_OUT`, and is tried again. */
  timeoutMs?: number;
  call: (event: SubjectOf<Source>, ctx: HandlerContext) => unknown;
}

export interface Reactor extends Omit<ReactorSettings<EventType | Entity | Performer>, 'call'> {
  rduxKind: 'reactor';
  call: (subject: Untyped, ctx: HandlerContext) => unknown;
}

export interface Consumer extends Omit<ConsumerSettings<EventType | Entity>, 'call'> {
  rduxKind: 'consumer';
  call: (event: Untyped, ctx: HandlerContext) => unknown;
}

export function kindOf(definition: unknown): unknown {
  const { rduxKind } = (definition ?? {}) as { rduxKind?: unknown };
  return rduxKind ?? (isPerformer(definition) ? 'action' : undefined);
}

/**
 * Something that follows from an event or an action: at once, or later as a job.
 *
 * @example
 * const welcome = defineReactor({
 *   name: 'welcome',
 *   on: [customerCreated],
 *   call: (event, { signal }) => mailer.send(event.data.email, { signal }),
 * });
 */
export function defineReactor<Source extends EventType | Entity | Performer>(
  definition: ReactorSettings<Source>,
): Reactor {
  checkHandler(definition, 'A reactor', ['event', 'entity', 'action']);
  refuseMisspelt(definition, 'sync maxAttempts backoff');
  checkAttempts(definition.name, definition);
  return { ...definition, rduxKind: 'reactor' };
}

/**
 * Reads every committed event in order, from a stored cursor.
 *
 * @example
 * const search = defineConsumer({ name: 'search', on: [customers], call: (event) => index(event) });
 */
export function defineConsumer<Source extends EventType | Entity>(
  definition: ConsumerSettings<Source>,
): Consumer {
  const { name, concurrency = 1, from = 'start' } = definition;
  checkHandler(definition, 'A consumer', ['event', 'entity']);
  requireDefinition(isPositiveInteger(concurrency), name, '`concurrency` must be 1 or more');
  requireDefinition(['start', 'end'].includes(from), name, "`from` must be 'start' or 'end'");
  return { ...definition, rduxKind: 'consumer' };
}

function checkHandler(
  {
    name,
    on,
    call,
    timeoutMs,
  }: { name: string; on: readonly unknown[]; call: unknown; timeoutMs?: number },
  subject: string,
  kinds: unknown[],
): void {
  requireName(name, subject);
  requireDefinition(isTimeout(timeoutMs), name, TIMEOUT_RULE);
  requireDefinition(typeof call === 'function', name, '`call` must be a function');
  requireDefinition(
    Array.isArray(on) && on.length > 0 && on.every((source) => kinds.includes(kindOf(source))),
    name,
    `\`on\` must be an array of ${kinds.join(' or ')} definitions`,
  );
}
