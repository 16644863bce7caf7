import type { Knex } from 'knex';
import { asCaller, awaitedByParent, currentCaller } from '../actions/caller';
import { checkPerformer, isPerformer } from '../actions/define';
import { runQuery } from '../actions/query';
import { record } from '../actions/recorder';
import type { Outcome, PerformOptions, Performer } from '../actions/types';
import { kindOf } from '../delivery/define';
import { emit } from '../entities/emit';
import type { EmitOptions, Emitted, EventType } from '../entities/types';
import { performAwaitedStep } from '../processes/waiting';
import type { Meta } from '../record';
import { Secrets } from '../sanitize/secrets';
import { isObject, requireArgument } from '../validation';
import type { Engine } from './engine';

/** Where calls come from, if from a request. */
export interface Source {
  request: object;
  meta(secrets: Secrets): Meta;
}

/** Runs one call of the public API: for its request, and in its caller's transaction. */
export function enter<T>(
  engine: Engine,
  source: Source | undefined,
  trx: Knex | undefined,
  call: () => Promise<T>,
): Promise<T> {
  const { core } = engine;
  const { database } = core;
  const run = trx ? () => database.join(trx, call) : call;
  const caller = currentCaller(core);
  if (!source || caller?.request === source.request) return awaitedByParent(core, run());

  const { request } = source;
  if (caller?.request) {
    // A pooled callback has brought this request into the context of another.
    return database.within(undefined, undefined, () => enter(engine, source, trx, call));
  }
  const secrets = caller?.secrets ?? new Secrets();
  const meta = { ...source.meta(secrets), ...caller?.meta };
  return awaitedByParent(core, asCaller(core, { request, meta, secrets }, run));
}

export function optionsOf<Options extends object>(given: Options | undefined): Partial<Options> {
  const options: unknown = given ?? {};
  requireArgument(isObject(options), 'The options must be an object.');
  requireArgument(isObject(options.meta ?? {}), '`meta` must be an object.');
  return options as Partial<Options>;
}

export async function performCall(
  engine: Engine,
  source: Source | undefined,
  args: unknown[],
): Promise<Outcome> {
  const { core } = engine;
  const { performer, payload, options, isQuery } = parsePerform(args);
  if (isQuery) {
    if (kindOf(performer) !== 'query') checkPerformer(performer);
    return runQuery(core, performer as Performer, payload, options, () => {
      const caller = currentCaller(core);
      return source && caller?.request !== source.request
        ? source.meta(new Secrets())
        : caller?.meta;
    });
  }
  const action = actionFrom(engine, performer);
  return enter(engine, source, options.trx, () =>
    options.process === undefined
      ? record(core, { performer: action, payload, options })
      : performAwaitedStep(core, engine.processes, action, payload, options),
  );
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
  const options = optionsOf(given as EmitOptions);
  return enter(engine, source, options.trx, () => emit(engine.catalog, type as EventType, options));
}

function parsePerform([first, payload, options]: unknown[]): {
  performer: unknown;
  payload: unknown;
  options: PerformOptions;
  isQuery: boolean;
} {
  if (isPerformer(first) || !isObject(first) || !('action' in first || 'query' in first)) {
    const isQuery = kindOf(first) === 'query';
    return { performer: first, payload, options: optionsOf(options as PerformOptions), isQuery };
  }
  const { action, query, payload: given, ...rest } = first;
  requireArgument(!action || !query, 'Give `perform` either `action` or `query`, not both.');
  const isQuery = query !== undefined || kindOf(action) === 'query';
  return { performer: action ?? query, payload: given, options: optionsOf(rest), isQuery };
}
