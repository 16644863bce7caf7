import { AssertionError } from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';
import type { Performer } from '../actions/types';
import { kindOf, type Reactor } from '../delivery/define';
import { takesAllAlong } from '../entities/even-if-failed';
import type { EventFilter } from '../entities/reader';
import type { EmitOptions, Entity, EventRecord, EventType } from '../entities/types';
import { hasCode, type RduxError } from '../errors';
import type { ActionFilter } from '../history/actions';
import { reactorsOn } from '../jobs/reactors';
import type { ActionRecord } from '../record';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { requireArgument } from '../validation';

const nameOf = (subject: { name: string } | string): string =>
  typeof subject === 'string' ? subject : subject.name;

const show = (value: unknown): string => inspect(value, { depth: 6, breakLength: Infinity });

async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

function assertSameNames(what: string, actual: string[], expected: string[]): void {
  if (isDeepStrictEqual(actual, expected)) return;
  const message = `Expected ${what} to be ${show(expected)}, but found ${show(actual)}.`;
  throw new AssertionError({ message, actual, expected });
}

/**
 * Passes if the action has a record that matches, by default an `ok` one, and gives the newest.
 * `times` asks for an exact number, and may be 0.
 *
 * @example
 * await assertPerformed(runtime, createTask, { payload: { title: 'Write' }, actorId: 7 });
 */
export async function assertPerformed(
  runtime: Runtime,
  action: Performer | string,
  { times, ...filter }: ActionFilter & { times?: number } = {},
): Promise<ActionRecord | undefined> {
  const name = nameOf(action);
  const wanted = { status: 'ok' as const, ...filter };
  const found = await collect(runtime.actions.iterate({ ...wanted, name }));
  if (times === undefined ? found.length > 0 : found.length === times) return found[0];
  const { items } = await runtime.actions.find({ limit: 10 });
  const latest = items.map((one) => `\n  ${one.name} ${one.status} ${show(one.payload)}`).join('');
  throw new AssertionError({
    message:
      `Expected '${name}' with ${show(wanted)} ${times === undefined ? 'at least once' : `${times} times`}, but found ${found.length}. ` +
      (latest ? `The latest records:${latest}` : 'Nothing was recorded.'),
  });
}

/**
 * Passes if the events that match `filter` are exactly these, in this order, and gives them.
 *
 * @example
 * await assertEmitted(runtime, [created, locked], { entityId: customer.id });
 */
export async function assertEmitted(
  runtime: Runtime,
  expected: readonly (EventType | string)[],
  filter: EventFilter = {},
): Promise<EventRecord[]> {
  const events = await collect(runtime.events.iterate({ ...filter, order: 'oldest' }));
  assertSameNames('the events', events.map(nameOf), expected.map(nameOf));
  return events;
}

/**
 * Passes if emitting the event is refused, and gives the error. Nothing is left behind either way.
 *
 * @example
 * await assertRefused(runtime, locked, { id: customer.id }, 'INVALID_TRANSITION');
 */
export async function assertRefused(
  runtime: Runtime,
  event: EventType,
  options: EmitOptions & { data?: unknown },
  code?: 'INVALID_EVENT' | 'INVALID_TRANSITION' | 'VERSION_CONFLICT',
): Promise<RduxError> {
  const complaint = (outcome: string): AssertionError =>
    new AssertionError({
      message: `Expected '${event.name}' to be refused${code ? ` with ${code}` : ''}, but ${outcome}.`,
    });
  try {
    return await engineOf(runtime).core.database.transaction(async (scope) => {
      takesAllAlong(scope);
      const emitted = await runtime.emit(event, options);
      throw complaint(emitted.event ? 'it was accepted' : '`onInvalid` ignored it');
    });
  } catch (error) {
    if (!hasCode(error, 'INVALID_EVENT', 'INVALID_TRANSITION', 'VERSION_CONFLICT')) throw error;
    if (code && error.code !== code) throw complaint(`got ${error.code}: ${error.message}`);
    return error;
  }
}

/**
 * Passes if exactly these registered reactors listen to the event or action, or to the whole entity.
 *
 * @example
 * assertReactors(runtime, customerCreated, [sendWelcome]);
 */
export function assertReactors(
  runtime: Runtime,
  source: EventType | Entity | Performer,
  expected: readonly (Reactor | string)[],
): void {
  requireArgument(
    kindOf(source),
    '`assertReactors` takes the event or action itself, not its name.',
  );
  const entity = kindOf(source) === 'event' ? (source as EventType).entity?.name : undefined;
  const listening = reactorsOn(engineOf(runtime).delivery, kindOf(source), source.name, entity);
  assertSameNames(
    `the reactors on '${source.name}'`,
    listening.map(nameOf).sort(),
    expected.map(nameOf).sort(),
  );
}
