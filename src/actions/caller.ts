import { RduxError } from '../errors';
import type { Meta } from '../record';
import type { KeepOptions } from '../sanitize/kept';
import type { Secrets } from '../sanitize/secrets';
import type { Work } from '../transactions/context';
import type { Core } from './core';
import type { Effects } from './effects';
import type { State } from './state';
import type { StoredAction } from './table';
import type { WorkContext } from './types';

/** An action, as the calls inside it see it. */
export interface RunningAction {
  readonly row: StoredAction;
  readonly sanitizing: KeepOptions;
  readonly state: State;
  readonly effects: Effects;
}

/** What a call inherits from the request, job or action that makes it. */
export interface Caller extends Work {
  readonly meta: Meta;
  /** Actions and sync reactors above this point. */
  readonly depth: number;
  /** The action that a call from here is a child of. */
  readonly attempt?: RunningAction;
  readonly request?: object;
  readonly secrets?: Secrets;
  readonly signal?: AbortSignal;
}

export function currentCaller(core: Core): Caller | undefined {
  return core.database.frame?.work as Caller | undefined;
}

/** Runs `task` with `changes` laid over the current caller, for as long as it takes. */
export async function asCaller<T>(
  core: Core,
  changes: Partial<Omit<Caller, 'open'>>,
  task: () => T | PromiseLike<T>,
): Promise<T> {
  const { database } = core;
  const outer = currentCaller(core);
  let running = true;
  const caller: Caller = {
    meta: outer?.meta ?? {},
    depth: outer?.depth ?? 0,
    attempt: outer?.attempt,
    request: outer?.request,
    secrets: outer?.secrets,
    signal: outer?.signal,
    poolClient: outer?.poolClient,
    ...changes,
    get open() {
      return running && outer?.open !== false;
    },
  };
  try {
    return await database.within(database.scope, caller, async () => task());
  } finally {
    running = false;
  }
}

/** An action ends only after the calls made inside it, awaited or not. */
export function awaitedByParent<T>(core: Core, call: Promise<T>): Promise<T> {
  currentCaller(core)?.attempt?.effects.addCall(call);
  return call;
}

export function nextDepth(core: Core, caller: Caller | undefined, name: string): number {
  const depth = (caller?.depth ?? 0) + 1;
  if (depth <= core.limits.nesting) return depth;
  throw new RduxError(
    'NESTING_TOO_DEEP',
    `'${name}' would run more than ${core.limits.nesting} levels deep. ` +
      'Look for actions or sync reactors that call each other in a loop, or raise `limits.nesting`.',
  );
}

/**
 * A `ctx` for the current caller. It holds on to its frame, since a callback from some library's
 * own pool can arrive in another's, or in none.
 */
export function workContext(core: Core): WorkContext {
  const { database, extensions } = core;
  const { frame } = database;
  const caller = frame?.work as Caller;
  const scope = frame?.scope;
  const bind =
    (method: (...args: unknown[]) => Promise<unknown>) =>
    (...args: unknown[]): Promise<unknown> => {
      const call = (): Promise<unknown> => awaitedByParent(core, method(...args));
      if (!caller.open) {
        const { meta, request } = caller;
        return database.within(undefined, undefined, () => asCaller(core, { meta, request }, call));
      }
      for (let inner = database.frame; inner; inner = inner.outer) {
        if (inner.work === caller) return call();
      }
      return database.within(scope, caller, call);
    };
  const client = scope?.client ?? caller.poolClient;
  return {
    db: client ? database.handle(() => client) : database.knex,
    meta: caller.meta,
    signal: caller.signal,
    perform: bind(extensions.perform),
    emit: bind(extensions.emit),
  } as WorkContext;
}
