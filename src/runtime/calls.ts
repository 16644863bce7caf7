import { awaitedByParent, currentCaller } from '../actions/caller';
import { checkPerformer, definedActions, isPerformer } from '../actions/define';
import { forOneCall, plainPerformer } from '../actions/performer-class';
import { runQuery } from '../actions/query';
import { record } from '../actions/recorder';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import { kindOf } from '../delivery/define';
import { emit } from '../entities/emit';
import type { EmitOptions, Emitted, EventType } from '../entities/types';
import { performAwaitedStep } from '../processes/awaited-step';
import type { Meta } from '../record';
import { Secrets } from '../sanitize/secrets';
import { isObject, optionIn, refuseUnknown, requireArgument } from '../validation';
import type { Engine } from './engine';
import { enter, isStranger, type Origin } from './enter';

/** The options that each method takes. */
export const OPTIONS = {
  perform: ['meta', 'opts', 'records', 'trx', 'idempotencyKey', 'process'],
  store: ['meta', 'records', 'trx', 'idempotencyKey'],
  enqueue: ['meta', 'records', 'trx', 'idempotencyKey', 'delayMs', 'maxAttempts', 'timeoutMs'],
  run: ['meta', 'opts', 'records', 'trx'],
  retry: ['meta', 'opts', 'records', 'trx'],
  revert: ['meta', 'opts', 'trx'],
  start: ['meta', 'opts', 'records', 'idempotencyKey'],
  signal: ['meta', 'opts', 'records', 'trx', 'idempotencyKey'],
  cancel: ['meta', 'opts', 'trx', 'compensate'],
  skip: ['meta'],
  resume: ['meta', 'opts', 'records', 'force'],
  emit: [
    'id',
    'data',
    'meta',
    'idempotencyKey',
    'uniqueKey',
    'expectedVersion',
    'evenIfFailed',
    'trx',
  ],
  erase: ['dryRun', 'redact', 'meta'],
  work: ['concurrency', 'pollMs', 'queue'],
};

export function optionsOf<Options extends object>(
  method: keyof typeof OPTIONS,
  given: Options | undefined,
): Partial<Options> {
  const options: unknown = given ?? {};
  requireArgument(isObject(options), `The options of \`${method}\` must be an object.`);
  refuseUnknown(options, OPTIONS[method], method);
  requireArgument(isObject(options.meta ?? {}), '`meta` must be an object.');
  return options as Partial<Options>;
}

export async function performCall(
  engine: Engine,
  origin: Origin,
  args: unknown[],
): Promise<Outcome> {
  const { performer, payload, options, isQuery } = parsePerform(args);
  if (isQuery) return performQuery(engine, origin, performer, payload, options);
  const action = actionFrom(engine, performer);
  const { core } = engine;
  const toRun = options.process === undefined ? forOneCall(action) : action;
  return enter(core, origin, { trx: options.trx, settings: action, isPerform: true }, () =>
    options.process === undefined
      ? record(core, { performer: toRun, payload, options })
      : performAwaitedStep(core, engine.processes, action, payload, options),
  );
}

function performQuery(
  { core }: Engine,
  { source, from }: Origin,
  query: unknown,
  payload: unknown,
  options: PerformOptions,
): Promise<Outcome> {
  if (kindOf(query) !== 'query') {
    checkPerformer(query);
    requireArgument(
      !definedActions.has(query),
      `'${query.name}' is an action. Pass it as \`action\`, so that it is recorded.`,
    );
  }
  const { database } = core;
  const caller = currentCaller(core) ?? from;
  const fromRequest = source && caller?.request !== source.request;
  const meta = (): Meta | undefined =>
    fromRequest ? source.meta(core.filter, new Secrets()) : caller?.meta;
  const performer = forOneCall(plainPerformer(query as Performer));
  const run = (): Promise<Outcome> =>
    database.calls.track(() =>
      database.inTime(() => runQuery(core, performer, payload, options, meta)),
    );
  if (isStranger(caller, source)) return database.apart(run);
  return from ? awaitedByParent(core, run()) : run();
}

export function actionFrom(engine: Engine, given: unknown): Performer {
  const kind = kindOf(given) ?? 'action';
  requireArgument(
    kind === 'action',
    `Expected an action, but got this ${kind as string}. A process takes \`start\`, and an event \`emit\`.`,
  );
  return engine.registerAction(given);
}

export async function emitEvent(
  engine: Engine,
  origin: Origin,
  [type, given]: unknown[],
): Promise<Emitted> {
  const options = optionsOf('emit', given as EmitOptions);
  return enter(engine.core, origin, { trx: options.trx }, () =>
    emit(engine.catalog, type as EventType, options),
  );
}

function parsePerform([first, payload, options]: unknown[]): {
  performer: unknown;
  payload: unknown;
  options: PerformOptions;
  isQuery: boolean;
} {
  if (isPerformer(first) || !isObject(first) || !('action' in first || 'query' in first)) {
    const isQuery = kindOf(first) === 'query';
    return {
      performer: first,
      payload,
      options: optionsOf('perform', options as PerformOptions),
      isQuery,
    };
  }
  const { action, query, payload: given, ...rest } = first;
  requireArgument(
    optionIn(payload) === undefined && optionIn(options) === undefined,
    'With `action` or `query`, `perform` takes one object. Put `payload` and the options in that.',
  );
  requireArgument(!action || !query, 'Give `perform` either `action` or `query`, not both.');
  const isQuery = query !== undefined || kindOf(action) === 'query';
  return {
    performer: action ?? query,
    payload: given,
    options: optionsOf('perform', rest),
    isQuery,
  };
}
