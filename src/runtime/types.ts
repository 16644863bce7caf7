import type { Knex } from 'knex';
import type { Outcome, Perform, PerformArguments, Performer, Records } from '../actions/types';
import type { Changes } from '../capture/read/reader';
import type { Consumers } from '../consumers/api';
import type { EntityHandle } from '../entities/handle';
import type { EventFilter } from '../entities/reader';
import type { Emit, Entity, EventRecord } from '../entities/types';
import type { ActionFilter } from '../history/actions';
import type { Reader } from '../history/reader';
import type { Jobs } from '../jobs/api';
import type { EnqueueOptions } from '../jobs/enqueue';
import type { RunOptions, StoreOptions } from '../jobs/stored-actions';
import type { CancelOptions } from '../processes/cancel';
import type { ResumeOptions } from '../processes/resume';
import type { SignalOptions } from '../processes/signal';
import type { StartOptions } from '../processes/start';
import type { ProcessFilter } from '../processes/table';
import type { Process, ProcessOutcome, ProcessRecord } from '../processes/types';
import type { ActionRecord, Untyped } from '../record';
import type { EraseOptions, EraseReport, EraseTarget } from '../retention/erase';
import type { PruneOptions, PruneReport } from '../retention/prune';
import type { RevertCheck } from '../undo/dry-run';
import type { RetryOptions } from '../undo/retry';
import type { RevertOptions } from '../undo/revert';
import type { Definitions } from './options';
import type { Worker, WorkOptions } from './worker';

export interface RecoveryReport {
  /** Actions marked `interrupted`. */
  interrupted: number;
  /** Processes taken over from a dead runner, or whose time had come. */
  resumed: number;
  /** Jobs freed from a dead worker. */
  released: number;
}

/** Inside an action, every method uses that action's transaction. */
export interface Runtime {
  perform: Perform;
  /** Another name for `perform`. */
  dispatch: Perform;
  /** Saves an action as `pending`, for `run`. */
  store: <P extends Performer, Given extends Records = Records>(
    action: P,
    ...rest: PerformArguments<P, Given, StoreOptions<Given>>
  ) => Promise<ActionRecord>;
  /** Performs a stored action, exactly once. */
  run: (id: string, options?: RunOptions) => Promise<Outcome<Untyped, Untyped>>;
  /** Stores an action, with a job for a worker to run it. */
  enqueue: <P extends Performer, Given extends Records = Records>(
    action: P,
    ...rest: PerformArguments<P, Given, EnqueueOptions<Given>>
  ) => Promise<ActionRecord>;
  /** Undoes an action through its `down`. */
  revert: (id: string, options?: RevertOptions) => Promise<Outcome<Untyped, Untyped>>;
  /** Says what `revert` would meet now, and changes nothing. */
  checkRevert: (id: string) => Promise<RevertCheck>;
  /** Performs a failed, interrupted or reverted action again, as a new record. */
  retry: (id: string, options?: RetryOptions) => Promise<Outcome<Untyped, Untyped>>;
  /** Deals with the work of processes that have died. A worker calls it regularly. */
  recover: () => Promise<RecoveryReport>;

  /** Stores a process and runs its steps. */
  start: <In, Val, Unstored>(
    process: Process<In, Val, Unstored>,
    payload: NoInfer<In>,
    options?: StartOptions,
  ) => Promise<ProcessOutcome<Val, Unstored>>;
  /** Goes on with a process that failed, is stuck, or whose runner died. */
  resume: (id: string, options?: ResumeOptions) => Promise<ProcessOutcome<Untyped, never>>;
  /**
   * Supplies a process's `waitFor` step. One that comes early is kept as `pending`.
   *
   * @example
   * await req.rdux.signal(req.body.reference, pay, req.body, { idempotencyKey: req.body.id });
   */
  signal: <P extends Performer, Given extends Records = Records>(
    processId: string,
    action: P,
    ...rest: PerformArguments<P, Given, SignalOptions<Given>>
  ) => Promise<ActionRecord>;
  /** Ends a pending action, or a process that has not finished. A running one ends before its next step. */
  cancel: (id: string, options?: CancelOptions) => Promise<ActionRecord | ProcessRecord>;

  emit: Emit;
  entity: <Row>(entity: Entity<Row>) => EntityHandle<Row>;
  /** Adds definitions, or arrays of them, as the `register` option does. Running workers take them up. */
  register: (...definitions: Definitions[]) => void;
  /**
   * Runs `task` on the pool, apart from any action. What it writes stands, whatever becomes of that.
   *
   * @example
   * void runtime.outside(() => runtime.db('attempts').insert({ email })).catch(console.error);
   */
  outside: <T>(task: () => T | PromiseLike<T>) => Promise<T>;
  /** Runs jobs, consumers and `recover` until stopped. */
  work: (options?: WorkOptions) => Worker;

  /** Deletes old, finished actions, processes and jobs. */
  prune: (options: PruneOptions) => Promise<PruneReport>;
  /** Blanks the personal content of one actor's or one resource's records. Event data is for `redact`. */
  erase: (target: EraseTarget & EraseOptions, options?: EraseOptions) => Promise<EraseReport>;
  /** Creates or updates rdux's tables. It can be mixed with Knex's own migrations. */
  migrate: () => Promise<void>;
  /** Stops the workers, waits for the calls under way, and destroys the Knex instance if rdux made it. */
  close: () => Promise<void>;

  readonly actions: Reader<ActionRecord, ActionFilter>;
  readonly processes: Reader<ProcessRecord, ProcessFilter>;
  readonly events: Reader<EventRecord, EventFilter>;
  /** The inserted, updated and deleted rows of captured tables. */
  readonly changes: Changes;
  readonly jobs: Jobs;
  readonly consumers: Consumers;
  /** The current action's transaction inside an action, and the pool outside. */
  readonly db: Knex;
}
