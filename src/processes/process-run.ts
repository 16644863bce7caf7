import { randomUUID } from 'node:crypto';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { leaseLost, updateWithCommit } from '../actions/recover';
import type { PerformOptions } from '../actions/types';
import type { Meta, StoredError } from '../record';
import { keep, restore, type Kept } from '../sanitize/kept';
import { keysMarkedIn, withoutFiltered } from '../sanitize/markers';
import type { SanitizeOptions } from '../sanitize/sanitize';
import { Secrets } from '../sanitize/secrets';
import { raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { actionOf } from './define';
import {
  placeIn,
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
  /** The whole, validated payload. */
  payload: unknown;
  /** The whole values of the steps that ran here. */
  readonly vals = new Map<number, unknown>();

  constructor(
    readonly core: Core,
    readonly definition: Process,
    readonly options: StepOptions,
  ) {
    const caller = currentCaller(core);
    let filter = (caller?.attempt?.sanitizing.filter ?? core.filter).with(definition.filter);
    for (const step of definition.steps) filter = filter.with(actionOf(step)?.filter);
    this.secrets = caller?.secrets ?? new Secrets();
    this.sanitizing = { filter, secrets: this.secrets };
  }

  /** The index of the first step that has not finished, or -1. */
  get position(): number {
    return this.row.steps.findIndex(({ status }) => status !== 'ok');
  }

  get lease(): Changes<StoredProcess> {
    return { status: 'running', leaseToken: this.token, leaseUntil: this.core.leases.until };
  }

  /** Takes the process over if it still meets `condition`, and reads it afresh. */
  async claim(id: string, condition: Sql): Promise<boolean> {
    const update = processesTable.update(
      { ...this.lease, finishedAt: null, recoveries: RECOVERIES },
      sql`id = ${id} and erased_at is null and ${condition}`,
    );
    const [row] = await this.core.database.rows(sql`${update} returning *`);
    if (!row) return false;
    this.row = processesTable.parse(row);
    this.meta = { ...withoutFiltered(this.row.meta), ...this.options.meta };
    this.sanitizing.filter = this.sanitizing.filter.with(keysMarkedIn(this.row.payload));
    return true;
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

  /** The steps, with one changed. */
  withStep(index: number, changes: Partial<StoredStep>): StoredStep[] {
    return this.row.steps.map((step, at) => (at === index ? { ...step, ...changes } : step));
  }

  /** The columns of a process that no one is running. */
  resting(
    status: ProcessStatus,
    error: StoredError | null,
    steps = this.row.steps,
  ): Partial<StoredProcess> {
    const finishedAt = status === 'waiting' || status === 'stuck' ? null : new Date();
    const changes = { status, error, steps, finishedAt, leaseToken: null };
    if (status !== 'ok' && status !== 'compensated') return changes;
    // It will never go on, so nothing can need its secrets again.
    const unsealed = steps.map((step) => ({
      ...step,
      val: step.val && { ...step.val, sealed: null },
    }));
    return { ...changes, steps: unsealed, payloadSealed: null };
  }

  /** Commits with `scope`, or fails it. `row` is left alone, since the transaction may yet roll back. */
  saveWith(scope: Scope, changes: Partial<StoredProcess>): void {
    const { id, name, status, payloadSanitized, createdAt } = this.row;
    const key = { id, name, status, payloadSanitized, createdAt, steps: [], meta: {} };
    updateWithCommit(
      scope,
      processesTable,
      key,
      { changes, condition: this.isOurs },
      `process ${id}`,
    );
  }

  async save(changes: Partial<StoredProcess>): Promise<void> {
    const update = processesTable.update(changes, sql`id = ${this.row.id} and ${this.isOurs}`);
    if ((await this.core.database.run(update)) === 0) throw leaseLost(`process ${this.row.id}`);
    Object.assign(this.row, changes);
  }

  private get isOurs(): Sql {
    return sql`rdux_processes.lease_token = ${this.token}`;
  }

  /** Reading a value that was only stored filtered is refused, and nothing else is. */
  context(): ProcessContext {
    const { row, vals, core, meta } = this;
    const steps = row.steps.slice(0, this.position).map(({ name, actionId, val }, index) => ({
      name,
      actionId: actionId as string,
      get val(): unknown {
        return vals.has(index)
          ? vals.get(index)
          : restore(val as Kept, placeIn(row, index), core.keyring);
      },
    }));
    return { id: row.id, name: row.name, meta, steps };
  }

  outcome(val?: unknown): RunOutcome {
    const process = toProcessRecord(this.row);
    if (process.status === 'waiting') return { ok: null, val: undefined, process };
    return process.status === 'ok' ? { ok: true, val, process } : { ok: false, val, process };
  }
}
