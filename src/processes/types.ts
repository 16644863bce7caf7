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
] as const;

export type ProcessStatus = (typeof PROCESS_STATUSES)[number];

export interface StepRecord {
  name: string;
  status: 'pending' | 'waiting' | 'ok' | 'failed' | 'compensated';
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
  /** The steps before this one. */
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
    : FinishedStep<Val>;

/** What a function step is given. */
export interface StepHandle<PrevVal = Untyped> extends ProcessContext {
  prev: Previous<PrevVal>;
  /** Performs this step's action. A step that doesn't call it leaves the process waiting. */
  perform: <P extends Performer, Given extends Records = Records>(
    action: P,
    ...rest: PerformArguments<P, Given, Pick<PerformOptions<Given>, 'meta' | 'opts' | 'records'>>
  ) => Promise<OutcomeOf<P>>;
}

/** An action, an action with its payload, or a function that performs an action itself. */
export type Step<Payload = Untyped, PrevVal = Untyped, A = Performer, Returned = unknown> =
  | (A & { rduxKind?: never; action?: never })
  | {
      action: A;
      payload?: (payload: Payload, prev: Previous<PrevVal>) => MaybePromise<NoInfer<PayloadOf<A>>>;
    }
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

/** `ok` is null while the process waits. `val` is that of the last step to run. */
export type ProcessOutcome<Val = Untyped, Unstored = null> =
  | { ok: true; val: Val; process: ProcessRecord }
  | { ok: null; val: undefined; process: ProcessRecord }
  | { ok: false; val: Untyped; process: ProcessRecord | Unstored };
