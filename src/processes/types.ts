import type {
  MaybePromise,
  Outcome,
  OutcomeOf,
  PayloadOf,
  PerformArguments,
  PerformOptions,
  Performer,
  Records,
  ValOf,
} from '../actions/types';
import type { Backoff } from '../delivery/backoff';
import type { Meta, StoredError, Untyped } from '../record';
import type { FilterRule } from '../sanitize/filter';
import type { Schema } from '../validation';

export const PROCESS_STATUSES = [
  'running',
  'waiting',
  'ok',
  'failed',
  'compensated',
  'stuck',
  'cancelled',
] as const;

export type ProcessStatus = (typeof PROCESS_STATUSES)[number];

export interface StepRecord {
  name: string;
  status: 'pending' | 'waiting' | 'ok' | 'failed' | 'compensated' | 'skipped';
  /** The step's latest action. */
  actionId: string | null;
  /** What the step gave to `ok`, filtered. */
  val: Untyped;
}

export interface ProcessRecord {
  id: string;
  name: string;
  status: ProcessStatus;
  payload: Untyped;
  payloadSanitized: boolean;
  steps: StepRecord[];
  /** Why it failed, or is stuck. */
  error: StoredError | null;
  meta: Meta;
  /** While it waits: when its sleep ends, its step is tried again, or its deadline comes. */
  wakeAt: Date | null;
  createdAt: Date;
  finishedAt: Date | null;
}

/** A finished step, as later steps see it. */
export interface FinishedStep<Val = Untyped> {
  name: string;
  actionId: string;
  readonly val: Val;
}

/** The running process, as `ctx.process`. */
export interface ProcessContext {
  id: string;
  name: string;
  meta: Meta;
  /** The steps before this one that ran an action. */
  steps: FinishedStep[];
}

declare module '../actions/types' {
  interface ActionContext {
    /** Set in a step of a process. */
    process?: ProcessContext;
  }
}

/** The first step has none before it. */
export type NoStep = { noStep: true };

type Previous<Val> = 0 extends 1 & Val
  ? FinishedStep
  : [Val] extends [NoStep]
    ? undefined
    : FinishedStep<Exclude<Val, NoStep>> | (Extract<Val, NoStep> extends never ? never : undefined);

/** What a function step is given. */
export interface StepHandle<PrevVal = Untyped> extends ProcessContext {
  prev: Previous<PrevVal>;
  /** Performs this step's action. A step that doesn't call it leaves the process waiting. */
  perform: <P extends Performer, Given extends Records = Records>(
    action: P,
    ...rest: PerformArguments<P, Given, Pick<PerformOptions<Given>, 'meta' | 'opts' | 'records'>>
  ) => Promise<OutcomeOf<P>>;
}

export interface Sleep {
  /** The process waits this long, and holds nothing meanwhile. */
  sleepMs: number;
}

interface Conditional<Payload, PrevVal, Verdict> {
  /** The step is `skipped` unless this is true. */
  when?: (payload: Payload, prev: Previous<PrevVal>) => Verdict;
}

export interface ActionStep<Payload = Untyped, PrevVal = Untyped, A = Performer> {
  action: A;
  payload?: (payload: Payload, prev: Previous<PrevVal>) => MaybePromise<NoInfer<PayloadOf<A>>>;
  /** Default 1, or 10 with `backoff`. After a throw the process waits, and a worker tries again. */
  maxAttempts?: number;
  /** Default 1,000. A number is jittered, and capped at an hour. */
  backoff?: Backoff;
}

export interface SignalStep<A = Performer> {
  /** The action that `signal` must supply. */
  waitFor: A;
  /** No default. With no signal by then, the process fails with `TIMED_OUT`. */
  timeoutMs?: number;
}

/** An action, with or without settings; a wait; or a function that performs an action itself. */
export type Step<
  Payload = Untyped,
  PrevVal = Untyped,
  A = Performer,
  Returned = unknown,
  Verdict = unknown,
> =
  | (A & { rduxKind?: never; action?: never })
  | ((ActionStep<Payload, PrevVal, A> | SignalStep<A> | Sleep) &
      Conditional<Payload, PrevVal, Verdict>)
  | ((payload: Payload, process: StepHandle<PrevVal>) => Returned);

/** The `val` of a step: its action's, or that of the outcome which its function returns. */
export type StepVal<A, Returned> = [Returned] extends [never]
  ? [A] extends [never]
    ? Untyped
    : ValOf<A>
  : [Extract<Awaited<Returned>, Outcome>] extends [never]
    ? Untyped
    : Extract<Awaited<Returned>, { ok: true; val: unknown }>['val'];

export interface ProcessSettings {
  name: string;
  /** After a failure, runs the `down` of each finished step, newest first. Default false. */
  compensate?: boolean;
  /** Hides more in the stored payload. The filters of the steps' actions apply already. */
  filter?: readonly FilterRule[];
  /** Keys and paths that the default rules leave alone, in its own record and in its steps'. */
  unfiltered?: readonly FilterRule[];
  /** Keeps filtered values, encrypted with `keys`, so that the process can go on after a pause. */
  keepSecrets?: boolean;
}

export interface Process<In = Untyped, Val = Untyped, Unstored = null> extends ProcessSettings {
  rduxKind: 'process';
  input?: Schema<Untyped>;
  steps: readonly Step[];
  /** Only carries the types. */
  readonly types?: { input: In; val: Val; unstored: Unstored };
}

/** `ok` is null while the process has not ended. `val` is that of the last step to run. */
export type ProcessOutcome<Val = Untyped, Unstored = null> = (
  | { ok: true; val: Val; process: ProcessRecord }
  | { ok: null; val: undefined; process: ProcessRecord }
  | { ok: false; val: Untyped; process: ProcessRecord | Unstored }
) & {
  /** Set when an idempotency key gave an earlier call's process. */
  replayed?: true;
};
