import { RduxError } from '../errors';
import type { Meta } from '../record';
import type { KeepOptions } from '../sanitize/kept';
import type { Secrets } from '../sanitize/secrets';
import type { Work } from '../transactions/context';
import type { Database } from '../transactions/database';
import type { Scope } from '../transactions/scope';
import type { Effects } from './effects';
import type { State } from './state';
import type { StoredAction } from './table';

/** An action, as the calls inside it see it. */
export interface RunningAction {
  readonly row: StoredAction;
  readonly sanitizing: KeepOptions;
  readonly state: State;
  readonly effects: Effects;
  readonly parent: RunningAction | undefined;
  readonly outerScope: Scope | undefined;
  readonly sharesParentsFate: boolean;
  readonly timeoutMs: number | undefined;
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
  /** A worker's, and so no request's. */
  readonly inBackground?: boolean;
  /** If it takes too long, that is reported already. */
  readonly watched?: boolean;
  /** Set where a sync reactor's throw may undo only its own work. Calls below don't inherit it. */
  readonly onReactorError?: (reactor: string, error: unknown) => void;
}

export function currentCaller({ database }: { database: Database }): Caller | undefined {
  const { work } = database.place;
  return work?.open ? (work as Caller) : undefined;
}

/** Runs `task` with `changes` laid over the current caller, for as long as it takes. */
export async function asCaller<T>(
  core: { database: Database },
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
    inBackground: outer?.inBackground,
    watched: outer?.watched,
    effects: outer?.effects,
    unsigned: outer?.unsigned,
    ...changes,
    get open() {
      return running && outer?.open !== false;
    },
  };
  try {
    return await database.within(database.scope, caller, task);
  } finally {
    running = false;
  }
}

/** An action ends only after the calls made inside it, awaited or not. */
export function awaitedByParent<T>(core: { database: Database }, call: Promise<T>): Promise<T> {
  currentCaller(core)?.effects?.addCall(call);
  return call;
}

export function nextDepth(
  core: { limits: { nesting: number } },
  caller: Caller | undefined,
  name: string,
): number {
  const depth = (caller?.depth ?? 0) + 1;
  if (depth <= core.limits.nesting) return depth;
  throw new RduxError(
    'NESTING_TOO_DEEP',
    `'${name}' would run more than ${core.limits.nesting} levels deep. ` +
      'Look for actions or sync reactors that call each other in a loop, or raise `limits.nesting`.',
  );
}
