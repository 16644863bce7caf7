import type { Meta, StoredError } from '../record';
import type { Ok } from '../result';
import { keep, type KeepOptions, type Kept } from '../sanitize/kept';
import { withoutFiltered } from '../sanitize/guards';
import { sanitizeMeta } from '../sanitize/meta';
import { sanitize, type SanitizeOptions } from '../sanitize/sanitize';
import { Secrets } from '../sanitize/secrets';
import { newId } from '../sql/ids';
import type { Deadline } from '../transactions/deadline';
import type { Scope } from '../transactions/scope';
import { isObject } from '../validation';
import { nextDepth, type Caller, type RunningAction } from './caller';
import type { Core } from './core';
import { Effects } from './effects';
import { withRecords } from './input';
import { Notes } from './notes';
import type { Plan } from './plan';
import { NEW, next, type Move, type State } from './state';
import { actionsTable, metaColumns, placeOf, streamKeyOf, type StoredAction } from './table';

/** One action while it runs: what it is given, and the columns of its record. */
export class Attempt implements Caller, RunningAction {
  meta: Meta;
  readonly depth: number;
  readonly request: object | undefined;
  readonly signal: AbortSignal | undefined;
  /** For its schema and its `afterSave`, which the deadline does not reach. */
  readonly timeoutMs: number | undefined;
  readonly deadline: Deadline | undefined;
  readonly inBackground: boolean | undefined;
  readonly watched = true;
  readonly secrets: Secrets;
  readonly sanitizing: KeepOptions;
  readonly parent: RunningAction | undefined;
  /** The transaction that was open when the action was asked for. */
  readonly outerScope: Scope | undefined;
  /** The payload as given, with the ids of its records. */
  readonly input: unknown;
  /** The record as it stands before the performer is called. */
  readonly row: StoredAction;
  readonly notes: Notes;
  effects = new Effects();

  /** The payload as the schema gave it. */
  validated: unknown;

  private readonly firstStreamKey: string | null;
  private current = NEW;

  constructor(
    readonly core: Core,
    readonly plan: Plan,
    caller: Caller | undefined,
  ) {
    const { performer, options, pending } = plan;
    this.depth = nextDepth(core, caller, performer.name);
    this.parent = caller?.attempt;
    this.request = caller?.request;
    const timeoutMs = plan.timeoutMs ?? performer.timeoutMs;
    this.timeoutMs = timeoutMs ?? this.parent?.timeoutMs;
    this.deadline = core.database.newDeadline(`'${performer.name}'`, timeoutMs, caller?.signal);
    this.signal = this.deadline?.signal ?? caller?.signal;
    this.inBackground = caller?.inBackground;
    this.outerScope = core.database.scope;
    const inherited = plan.inherited ?? this.parent?.sanitizing;
    this.secrets = inherited?.secrets ?? caller?.secrets ?? new Secrets();
    const filter = (inherited?.filter ?? core.filter).under(performer).with(plan.alsoHidden);
    const sealWith = performer.keepSecrets ? core.keyring : undefined;
    this.sanitizing = { filter, secrets: this.secrets, sealWith };
    this.meta = { ...(pending ? withoutFiltered(pending.meta) : caller?.meta), ...options.meta };
    this.input = withRecords(plan.payload, options.records);
    this.firstStreamKey = streamKeyOf(this.meta.stream);

    const { id, createdAt } = pending ?? newId(plan.previous?.id);
    const payload = this.keep(this.input, placeOf('payload', id), core.limits);
    this.notes = new Notes(id, this.sanitizing, core.keyring, plan.previous);
    const untransacted = performer.transaction === false && !this.outerScope;
    const row: Partial<StoredAction> = {
      id,
      createdAt,
      name: performer.name,
      status: 'running',
      payload: payload.value,
      payloadSanitized: payload.sanitized,
      payloadSealed: payload.sealed,
      streamKey: this.firstStreamKey,
      parentId: this.parent?.row.id ?? null,
      untransacted: untransacted || null,
    };
    const meta = metaColumns(sanitizeMeta(this.meta, filter, this.secrets));
    const notes = plan.previous && this.notes.columns();
    this.row = Object.assign(
      { ...actionsTable.blank },
      row,
      meta,
      notes,
      plan.fields,
    ) as StoredAction;
  }

  get attempt(): this {
    return this;
  }

  get state(): State {
    return this.current;
  }

  get open(): boolean {
    return this.current.stage !== 'ended';
  }

  /** It is a savepoint in its parent's transaction. */
  get sharesParentsFate(): boolean {
    return !!this.outerScope && this.outerScope.session === this.parent?.state.scope?.session;
  }

  move(move: Move): void {
    this.current = next(this.current, move);
    // What its timers and loose branches do from here on waits to see how it ends.
    if (move.to === 'ended') this.current.scope?.seal();
  }

  /** After a conflict. Its notes stay, since they tell of what no rollback undid. */
  startOver(meta: Meta): void {
    this.move({ to: 'claimed', recorded: this.current.recorded });
    this.effects = new Effects(this.effects.author);
    this.meta = meta;
  }

  keep(value: unknown, place: string, limits?: SanitizeOptions['limits']): Kept {
    const { filter, secrets, sealWith } = this.sanitizing;
    return keep(value, place, { filter, secrets, sealWith, limits });
  }

  describe(error: unknown): StoredError {
    // A schema may have changed a secret, and the error then quotes the changed form.
    if (this.validated !== this.input) sanitize(this.validated, this.sanitizing);
    return this.secrets.describe(error, this.sanitizing.filter);
  }

  /** The columns that change when the action succeeds. */
  succeeded(result: Ok): Partial<StoredAction> {
    const { id, payloadSealed, idempotencyKey } = this.row;
    const downPayload = result.downPayload ?? null;
    const down =
      downPayload === null ? undefined : this.keep(downPayload, placeOf('down payload', id));
    const revertible = !!down && this.plan.performer.down !== undefined;
    return {
      status: 'ok',
      result: this.resultWith(this.notes.filtered(), result.result, true),
      ...(this.sanitizing.sealWith && { notesSealed: null }),
      ...(down && { downPayload: down.value }),
      ...(down?.sanitized && { downSanitized: true, downSealed: revertible ? down.sealed : null }),
      // From here on, only a redo can need the payload.
      ...(payloadSealed !== null && !revertible && { payloadSealed: null }),
      ...(idempotencyKey !== null && { val: this.keep(result.val, placeOf('value', id)) }),
      ...this.ending(),
    };
  }

  /** The columns that change when the action fails. */
  failed(result: unknown, error: StoredError | null): Partial<StoredAction> {
    const { result: notes, notesSealed } = this.notes.columns();
    return {
      status: 'failed',
      result: this.resultWith(notes, result, this.row.untransacted === true),
      notesSealed,
      error,
      ...this.ending(),
    };
  }

  private resultWith(
    notes: object | null | undefined,
    given: unknown,
    changesStand: boolean,
  ): unknown {
    const value = given === undefined ? null : sanitize(given, this.sanitizing).value;
    const tracked = changesStand ? this.effects.tracking?.summary() : undefined;
    if (!notes && !tracked) return value;
    return { ...notes, ...(isObject(value) || value === null ? value : { value }), ...tracked };
  }

  private ending(): Partial<StoredAction> {
    const finishedAt = new Date();
    const meta = sanitizeMeta(this.meta, this.sanitizing.filter, this.secrets);
    if (JSON.stringify(meta) === JSON.stringify(this.row.meta)) return { finishedAt };
    const streamKey = streamKeyOf(this.meta.stream);
    return {
      finishedAt,
      ...metaColumns(meta),
      ...(streamKey !== this.firstStreamKey && { streamKey }),
    };
  }
}
