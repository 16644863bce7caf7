// Which transaction and which action the running code belongs to.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Author } from './author';
import type { Deadline } from './deadline';
import type { Scope } from './scope';

/** The action, job or consumer on whose behalf code is running. */
export interface Work {
  readonly open: boolean;
  /** Set within an action. */
  readonly effects?: WorkEffects;
  /** It runs within that action, but what it writes is no one's. */
  readonly unsigned?: boolean;
}

/** Those of the action in whose name `work` writes. */
export function signingEffects(work: Work | undefined): WorkEffects | undefined {
  return work?.unsigned ? undefined : work?.effects;
}

export interface WorkEffects {
  readonly stand: boolean;
  /** Set where its changes are captured as its own. */
  readonly author: Author<Scope> | undefined;
  /** It had no transaction, and its performer is done: what that still sends is not waited for. */
  readonly hasLeftPool: boolean;
  /** Something was written that no rollback will take back. */
  addLasting(): void;
  /** The action will end only after this. */
  addCall(call: Promise<unknown>): void;
}

/** An open transaction that `outside` has stepped out of. */
export interface Aside {
  scope: Scope;
  /** Someone in the transaction waits for the result. */
  awaited: boolean;
}

export interface Frame {
  readonly scope: Scope | undefined;
  readonly work: Work | undefined;
  readonly outer: Frame | undefined;
  readonly joinsKnex: boolean;
  readonly aside: Aside | undefined;
  /** Null for what must be done although the time is up. */
  readonly deadline: Deadline | null | undefined;
  /** It is the callback of one of the app's transactions, which may end that and go on. */
  readonly byApp: boolean;
  stage: 'running' | 'returned' | 'threw';
}

export type Place =
  /** In an open scope, or on the pool. `late`: the action in which the code began has ended well. */
  | { is: 'live'; scope: Scope | undefined; work: Work | undefined; late: boolean }
  /** Its transaction is being ended, and it is not yet known how. */
  | { is: 'ending'; scope: Scope; work: Work | undefined }
  /** Its transaction is gone. `midway`: the call that needed it is still running. */
  | { is: 'lost'; scope: Scope; work: Work | undefined; midway: boolean };

/**
 * One for each database, known by its Knex client, so runtimes on the same instance share theirs. One
 * that is kept under a session marks code in the caller's own savepoint, and makes nothing join it.
 */
type Frames = readonly { database: object; frame: Frame }[];

const storage = new AsyncLocalStorage<Frames | undefined>();

export function frameOf(database: object): Frame | undefined {
  return storage.getStore()?.find((one) => one.database === database)?.frame;
}

export function hasFrames(): boolean {
  return storage.getStore() !== undefined;
}

/** Timers and the other branches of a `Promise.all` outlive their frames, and this says where they stand. */
export function locate(database: object): Place {
  let late = false;
  for (let frame = frameOf(database); frame; frame = frame.outer) {
    const { scope, work, byApp, stage } = frame;
    const fate = scope?.fate;
    if (fate === 'open' || (!scope && work?.open !== false)) {
      return { is: 'live', scope, work: openWork(frame), late };
    }
    if (scope && fate === 'ending') return { is: 'ending', scope, work };
    const midway = !byApp && stage === 'running';
    const isOnPurpose = byApp && stage !== 'threw' && scope?.cause === undefined;
    if (scope && (midway || (fate === 'lost' && !isOnPurpose))) {
      return { is: 'lost', scope, work, midway };
    }
    late ||= work?.open === false;
  }
  return { is: 'live', scope: undefined, work: undefined, late };
}

export function newFrame(outer: Frame | undefined, own: Partial<Frame>): Frame {
  const { scope, work, byApp = false, aside = outer?.aside, deadline = outer?.deadline } = own;
  return {
    scope,
    work,
    // Nothing looks past a frame that stands alone, and a loop of timers must not grow a chain.
    outer: (scope ?? work) ? outer : undefined,
    joinsKnex: own.joinsKnex === true || outer?.joinsKnex === true,
    aside,
    deadline,
    byApp,
    stage: 'running',
  };
}

export function inFrame<T>(database: object, frame: Frame | undefined, task: () => T): T {
  const frames = storage.getStore()?.filter((one) => one.database !== database) ?? [];
  if (frame) frames.push({ database, frame });
  return storage.run(frames, task);
}

/** Runs `task` in a new frame below the current one, which then notes how it ended. */
export async function runInFrame<T>(
  database: object,
  own: Partial<Frame>,
  task: () => T | PromiseLike<T>,
): Promise<T> {
  const frame = newFrame(frameOf(database), own);
  try {
    // Resolved inside, since a Knex builder runs only then.
    const value = await inFrame(database, frame, () => Promise.resolve(task()));
    frame.stage = 'returned';
    return value;
  } catch (error) {
    frame.stage = 'threw';
    throw error;
  }
}

/** Runs `task` apart from whatever action happens to have called. */
export function detached<T>(task: () => T): T {
  return storage.getStore() ? storage.run(undefined, task) : task();
}

/** `task`, bound to the frames of this moment. */
export function inTheseFrames<Args extends unknown[], T>(
  task: (...args: Args) => T,
): (...args: Args) => T {
  const frames = storage.getStore();
  return (...args) => storage.run(frames, task, ...args);
}

function openWork(from: Frame): Work | undefined {
  for (let frame: Frame | undefined = from; frame; frame = frame.outer) {
    if (frame.work?.open) return frame.work;
  }
  return undefined;
}
