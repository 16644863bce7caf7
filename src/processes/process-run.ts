import { randomUUID } from 'node:crypto';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Fence } from '../actions/plan';
import { leaseLost, updateWithCommit } from '../actions/recover';
import type { PerformOptions } from '../actions/types';
import type { Meta, StoredError } from '../record';
import { keep, restore, type Kept } from '../sanitize/kept';
import { withoutFiltered } from '../sanitize/guards';
import { keysHiddenInPayload } from '../sanitize/markers';
import type { SanitizeOptions } from '../sanitize/sanitize';
import { Secrets } from '../sanitize/secrets';
import { raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { cancellingSignals } from './attempts';
import { actionOf } from './define';
import { Lookout } from './lookout';
import {
  finishingUnlessCancelled,
  isOver,
  resting,
  withChangedStepsOnly,
  type Progress,
} from './progress';
import {
  placeIn,
  positionOf,
  processesTable,
  toProcessRecord,
  type StoredProcess,
  type StoredStep,
} from './table';
import type { Process, ProcessContext, ProcessOutcome, ProcessStatus } from './types';

export type StepOptions = Pick<PerformOptions, 'meta' | 'opts' | 'records'>;

export type RunOutcome = ProcessOutcome<unknown, never>;

const RECOVERIES = raw(`case when status = 'running' then coalesce(recoveries, 0) + 1 end`);

/** One process, for as long as this runtime holds its lease. */
export class ProcessRun {
  readonly token = randomUUID();
  readonly secrets: Secrets;
  readonly sanitizing: SanitizeOptions;
  row!: StoredProcess;
  meta: Meta = {};
  /** The whole, validated payload, once a step has needed it. */
  payload: { value: unknown } | undefined;
  /** The whole values of the steps that ran here. */
  readonly vals = new Map<number, unknown>();
  /** A rollback of its caller's would let it go forward again, so nothing may be undone before the commit. */
  undoesAfterCommit = false;
  /** What the last step's commit has written, unless a `cancel` came first. */
  private finishing: Progress | undefined;
  private readonly lookout: Lookout;

  constructor(
    readonly core: Core,
    readonly definition: Process,
    readonly options: StepOptions,
    /** Once it is aborted, the rest is left to another worker. */
    public stopping?: AbortSignal,
  ) {
    this.lookout = new Lookout(core);
    const caller = currentCaller(core);
    let filter = (caller?.attempt?.sanitizing.filter ?? core.filter).under(definition);
    // A step's `unfiltered` is its own, or it would uncover the records of the other steps.
    for (const step of definition.steps) filter = filter.with(actionOf(step)?.filter);
    this.secrets = caller?.secrets ?? new Secrets();
    this.sanitizing = { filter, secrets: this.secrets };
  }

  get position(): number {
    return positionOf(this.row);
  }

  get step(): StoredStep | undefined {
    return this.row.steps[this.position];
  }

  get heading(): 'forward' | 'back' | 'nowhere' {
    const { status, cancellation, compensating } = this.row;
    if (status !== 'running') return 'nowhere';
    return cancellation || compensating ? 'back' : 'forward';
  }

  get lease(): Changes<StoredProcess> {
    return { status: 'running', leaseToken: this.token, leaseUntil: this.core.leases.until };
  }

  /** A runner that was frozen past its lease must not begin a step when it wakes. */
  get fence(): Fence {
    const { id } = this.row;
    const from = sql`from rdux_processes where rdux_processes.id = ${id} and ${this.isOurs}`;
    return { from, lost: () => leaseLost(`process ${id}`) };
  }

  /** Takes over the process that meets `condition`, if one does, and reads it afresh. */
  async claim(condition: Sql): Promise<boolean> {
    const { database } = this.core;
    const update = processesTable.update(
      { ...this.lease, finishedAt: null, recoveries: RECOVERIES },
      condition,
    );
    const [row] = await database.rows(sql`${update} returning *`);
    if (!row) return false;
    this.row = processesTable.parse(row);
    this.finishing = undefined;
    this.undoesAfterCommit = !!database.scope && !this.row.compensating;
    this.meta = { ...withoutFiltered(this.row.meta), ...this.options.meta };
    this.sanitizing.filter = this.sanitizing.filter.with(keysHiddenInPayload(this.row));
    return true;
  }

  /** For a claim with checks around it, in a transaction that is not the caller's. */
  async claiming<T>(task: () => Promise<T>): Promise<T> {
    const { database } = this.core;
    const value = await database.transaction(task);
    this.undoesAfterCommit &&= !!database.scope;
    return value;
  }

  async holdingLease<T>(task: () => Promise<T>): Promise<T> {
    this.core.leases.hold(this.token);
    try {
      return await task();
    } finally {
      this.core.leases.release(this.token);
    }
  }

  keep(value: unknown, step?: number, more?: Partial<SanitizeOptions>): Kept {
    const sealWith = this.definition.keepSecrets ? this.core.keyring : undefined;
    return keep(value, placeIn(this.row, step), { ...this.sanitizing, ...more, sealWith });
  }

  describe(error: unknown): StoredError {
    return this.secrets.describe(error, this.sanitizing.filter);
  }

  /** The steps, with one changed. */
  withStep(index: number, changes: Partial<StoredStep>): StoredStep[] {
    return this.row.steps.with(index, { ...(this.row.steps[index] as StoredStep), ...changes });
  }

  /** The progress of ending the current step. */
  pastStep(changes: Partial<StoredStep>): Progress & { steps: StoredStep[] } {
    const { wakeAt, recoveries } = this.row;
    return {
      steps: this.withStep(this.position, changes),
      ...(wakeAt !== null && { wakeAt: null }),
      ...(recoveries && { recoveries: null }),
    };
  }

  /**
   * Commits with `scope`, or fails it. Since the transaction may yet roll back, `row` changes only
   * when the function that this gives is called.
   */
  saveWith(
    scope: Scope,
    progress: Progress,
    { finishes = false, goesOnAtOnce = false } = {},
  ): () => void {
    const { id, name, status, payloadSanitized, createdAt, steps } = this.row;
    const key = { id, name, status, payloadSanitized, createdAt, steps: [], meta: {} };
    const finishing =
      finishes && this.core.schema.isCurrent
        ? { ...progress, ...resting('ok', null, progress.steps ?? steps) }
        : undefined;
    const changes = this.columns(finishing ?? progress);
    if (finishing) Object.assign(changes, finishingUnlessCancelled(finishing));
    updateWithCommit(
      scope,
      processesTable,
      key,
      { changes, condition: this.isOurs },
      `process ${id}`,
    );
    if (goesOnAtOnce) this.lookout.lookWithCommit(scope, id);
    return () => {
      Object.assign(this.row, progress, finishing && { steps: finishing.steps });
      this.finishing = finishing;
    };
  }

  async save(progress: Progress): Promise<void> {
    if (!(await this.update(progress, this.isOurs))) throw leaseLost(`process ${this.row.id}`);
  }

  /** Lets go of the process, unless a `cancel` has come: then only the steps are saved, and it heads back. */
  async rest(status: ProcessStatus, error: StoredError | null, more: Progress = {}): Promise<void> {
    const { database, schema } = this.core;
    const { id, cancellation } = this.row;
    const { steps = this.row.steps } = more;
    await schema.refresh();
    const unchanged = schema.isCurrent
      ? sql`${this.isOurs} and coalesce(cancellation, '') = ${cancellation ?? ''}`
      : this.isOurs;
    const letGo = (): Promise<boolean> =>
      this.update({ ...more, ...resting(status, error, steps) }, unchanged);
    const withSignals = async (): Promise<boolean> =>
      (await letGo()) && database.run(cancellingSignals(id)).then(() => true);
    const leavesSignals = isOver(status) && steps.some(({ bySignal }) => bySignal);
    if (await (leavesSignals ? database.transaction(withSignals) : letGo())) return;
    await this.save({ steps });
    await this.lookForCancel();
  }

  /** Says whether one has come. After the last step, that also tells whether the process has finished. */
  async lookForCancel(): Promise<boolean> {
    this.row.cancellation = await this.lookout.look(this.row, !this.finishing);
    if (!this.row.cancellation) Object.assign(this.row, this.finishing);
    this.finishing = undefined;
    return this.row.cancellation !== null;
  }

  /** Reading a value that was only stored filtered is refused, and nothing else is. */
  context(): ProcessContext {
    const { row, vals, core, meta } = this;
    const steps = row.steps.slice(0, this.position).flatMap(({ name, actionId, val }, index) =>
      actionId === null || val === null
        ? []
        : {
            name,
            actionId,
            get val(): unknown {
              return vals.has(index)
                ? vals.get(index)
                : restore(val, placeIn(row, index), core.keyring);
            },
          },
    );
    return { id: row.id, name: row.name, meta, steps };
  }

  outcome(val?: unknown): RunOutcome {
    const process = toProcessRecord(this.row);
    if (process.status === 'waiting' || this.heading === 'forward')
      return { ok: null, val: undefined, process };
    return process.status === 'ok' ? { ok: true, val, process } : { ok: false, val, process };
  }

  private get isOurs(): Sql {
    return sql`rdux_processes.lease_token = ${this.token}`;
  }

  private columns(progress: Progress): Changes<StoredProcess> {
    return withChangedStepsOnly(this.core.database.dialect, this.row.steps, progress);
  }

  private async update(progress: Progress, condition: Sql): Promise<boolean> {
    const update = processesTable.update(
      this.columns(progress),
      sql`id = ${this.row.id} and ${condition}`,
    );
    if ((await this.core.database.run(update)) === 0) return false;
    Object.assign(this.row, progress);
    return true;
  }
}
