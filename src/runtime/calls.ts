import type { Knex } from 'knex';
import { asCaller, awaitedByParent, currentCaller, type Caller } from '../actions/caller';
import { checkPerformer, definedActions, isPerformer } from '../actions/define';
import { runQuery } from '../actions/query';
import { record } from '../actions/recorder';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import { kindOf } from '../delivery/define';
import { emit } from '../entities/emit';
import type { EmitOptions, Emitted, EventType } from '../entities/types';
import { performAwaitedStep } from '../processes/awaited-step';
import type { Meta } from '../record';
import type { Filter, FilterRule } from '../sanitize/filter';
import { Secrets } from '../sanitize/secrets';
import { isObject, refuseUnknown, requireArgument } from '../validation';
import type { Engine } from './engine';

/** Where calls come from, if from a request. */
export interface Source {
  request: object;
  meta(filter: Filter, secrets: Secrets): Meta;
}

/** The options that each method takes. */
export const OPTIONS = {
  perform: ['meta', 'opts', 'records', 'trx', 'idempotencyKey', 'process'],
  store: ['meta', 'records', 'trx', 'idempotencyKey'],
  enqueue: ['meta', 'records', 'trx', 'idempotencyKey', 'delayMs', 'maxAttempts'],
  run: ['meta', 'opts', 'records', 'trx'],
  retry: ['meta', 'opts', 'records', 'trx'],
  revert: ['meta', 'opts', 'trx'],
  start: ['meta', 'opts', 'records'],
  resume: ['meta', 'opts', 'records', 'force'],
  emit: ['id', 'data', 'meta', 'idempotencyKey', 'expectedVersion', 'trx'],
  erase: ['dryRun', 'meta'],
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

interface Entry {
  trx?: Knex;
  /** The definition's own filter, which the request's meta must obey too. */
  filter?: readonly FilterRule[];
}

/** Runs one call of the public API: for its request, and in its caller's transaction. */
export function enter<T>(
  engine: Engine,
  source: Source | undefined,
  entry: Entry,
  call: () => Promise<T>,
): Promise<T> {
  const { core } = engine;
  const { database } = core;
  const { trx } = entry;
  const run = trx ? () => database.join(trx, call) : call;
  const caller = currentCaller(core);
  if (!source || caller?.request === source.request) return awaitedByParent(core, run());
  if (isStranger(caller))
    return database.within(undefined, undefined, () => enter(engine, source, entry, call));

  const secrets = caller?.secrets ?? new Secrets();
  const meta = { ...caller?.meta, ...source.meta(core.filter.with(entry.filter), secrets) };
  return awaitedByParent(core, asCaller(core, { request: source.request, meta, secrets }, run));
}

/** A pooled callback can bring a request into the context of another request, or of a job. */
function isStranger(caller: Caller | undefined): boolean {
  return (caller?.request ?? caller?.signal) !== undefined;
}

export async function performCall(
  engine: Engine,
  source: Source | undefined,
  args: unknown[],
): Promise<Outcome> {
  const { performer, payload, options, isQuery } = parsePerform(args);
  if (isQuery) return performQuery(engine, source, performer, payload, options);
  const action = actionFrom(engine, performer);
  return enter(engine, source, { trx: options.trx, filter: action.filter }, () =>
    options.process === undefined
      ? record(engine.core, { performer: action, payload, options })
      : performAwaitedStep(engine.core, engine.processes, action, payload, options),
  );
}

function performQuery(
  { core }: Engine,
  source: Source | undefined,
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
  const caller = currentCaller(core);
  const fromRequest = source && caller?.request !== source.request;
  const meta = (): Meta | undefined =>
    fromRequest ? source.meta(core.filter, new Secrets()) : caller?.meta;
  const run = (): Promise<Outcome> => runQuery(core, query as Performer, payload, options, meta);
  return fromRequest && isStranger(caller)
    ? core.database.within(undefined, undefined, run)
    : run();
}

export function actionFrom(engine: Engine, given: unknown): Performer {
  const kind = kindOf(given) ?? 'action';
  requireArgument(
    kind === 'action',
    `Expected an action, but got this ${kind as string}. A process takes \`start\`, and an event \`emit\`.`,
  );
  engine.registerAction(given);
  return given;
}

export async function emitEvent(
  engine: Engine,
  source: Source | undefined,
  [type, given]: unknown[],
): Promise<Emitted> {
  const options = optionsOf('emit', given as EmitOptions);
  return enter(engine, source, options, () => emit(engine.catalog, type as EventType, options));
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
  requireArgument(!action || !query, 'Give `perform` either `action` or `query`, not both.');
  const isQuery = query !== undefined || kindOf(action) === 'query';
  return {
    performer: action ?? query,
    payload: given,
    options: optionsOf('perform', rest),
    isQuery,
  };
}
