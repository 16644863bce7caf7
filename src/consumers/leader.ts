import { withCauses } from '../sanitize/stored-error';
import { randomUUID } from 'node:crypto';
import { leaseLost } from '../actions/recover';
import { waitAfter } from '../delivery/backoff';
import type { Consumer } from '../delivery/define';
import type { Delivery } from '../delivery/delivery';
import { shapeOf } from '../entities/content';
import { eventsTable } from '../entities/events-table';
import { newId } from '../sql/ids';
import { findById } from '../sql/table';
import { Batch } from './batch';
import { numberEvents } from './numbering';
import {
  createConsumer,
  giveUpLead,
  readConsumer,
  readEvents,
  saveProgress,
  takeLead,
  type ConsumerState,
} from './store';

const BATCH_POSITIONS = 1000;
// A slow batch saves its cursor this often, which bounds what a crash repeats.
const CHECKPOINT_MS = 1000;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 30_000;

/** Leads one consumer, or stands by to. */
export class ConsumerLeader {
  stopping = false;
  hasDelivered = false;
  private readonly firstNewId = newId().id;
  private lead: { token: string; abort: AbortController } | undefined;
  private numbering: Promise<unknown> | undefined;
  private current: { batch: Batch; seeks: number; retryAt: number; isOld?: true } | undefined;

  constructor(
    private readonly delivery: Delivery,
    private readonly consumer: Consumer,
  ) {}

  get failure(): Batch['failure'] {
    return this.current?.batch.failure;
  }

  /** Does one piece of work, and says how long to wait before the next. */
  async step(): Promise<number> {
    const { core } = this.delivery;
    const state = await readConsumer(core, this.consumer.name);
    if (!state) return createConsumer(core, this.consumer, this.firstNewId).then(() => 0);
    if (this.lead && (this.lead.token !== state.leaseToken || this.lead.abort.signal.aborted)) {
      return this.resign().then(() => 0);
    }
    if (!this.lead) return (await this.tryToLead(state)) ? 0 : Infinity;

    if (this.current?.seeks !== state.seeks) this.current = undefined;
    if (this.current) return this.deliver(state, this.current, this.lead.abort.signal);
    if (state.position < state.head) {
      // The database numbers the next events while the handlers work through these.
      if (state.hasUnnumbered) this.number().catch(() => undefined);
      const through = Math.min(state.position + BATCH_POSITIONS, state.head);
      const events = await readEvents(core, this.consumer, state.position, through);
      const batch = new Batch(this.delivery, this.consumer, events, through);
      this.current = { batch, seeks: state.seeks, retryAt: 0 };
      return this.deliver(state, this.current, this.lead.abort.signal);
    }
    return state.hasUnnumbered ? this.number().then(() => 0) : Infinity;
  }

  abort(reason: unknown): void {
    this.lead?.abort.abort(reason);
  }

  async resign(): Promise<void> {
    const { lead, delivery } = this;
    if (!lead) return;
    this.lead = this.current = undefined;
    delivery.core.leases.release(lead.token);
    await this.numbering?.catch(() => undefined);
    await giveUpLead(delivery.core, this.consumer.name, lead.token);
  }

  private number(): Promise<unknown> {
    return (this.numbering ??= numberEvents(this.delivery.core.database).finally(
      () => (this.numbering = undefined),
    ));
  }

  private async tryToLead(state: ConsumerState): Promise<boolean> {
    const { core } = this.delivery;
    const lead = { token: randomUUID(), abort: new AbortController() };
    if (!(await takeLead(core, state, lead.token, await this.knowsMore(state)))) return false;
    core.leases.hold(lead.token, () => {
      lead.abort.abort(leaseLost(`consumer '${state.name}'`));
    });
    this.lead = lead;
    return true;
  }

  /** Its leader waits at an event that is newer than its code, and not than this. */
  private async knowsMore({ error }: ConsumerState): Promise<boolean> {
    const { core, catalog } = this.delivery;
    const event =
      error?.code === 'NEWER_EVENT' && (await findById(core.database, eventsTable, error.eventId));
    const type = event && catalog.events.find(event.name);
    return !!event && !!type && event.shape <= shapeOf(type);
  }

  private async deliver(
    state: ConsumerState,
    current: NonNullable<typeof this.current>,
    signal: AbortSignal,
  ): Promise<number> {
    const { core } = this.delivery;
    const { batch } = current;
    const started = performance.now();
    if (state.skipped && batch.drop(state.skipped)) current.retryAt = 0;
    if (started < current.retryAt) return current.retryAt - started;
    const shouldPause = (): boolean =>
      this.stopping ||
      core.leases.hasLapsed(state.leaseToken as string) ||
      performance.now() - started > CHECKPOINT_MS;
    this.hasDelivered = true;
    if (current.isOld) await batch.refresh();
    current.isOld = true;
    await batch.deliver({ signal, shouldPause });

    const error = batch.failure?.error ?? null;
    if (error) {
      current.retryAt =
        performance.now() + waitAfter(error.attempts, FIRST_RETRY_MS, LONGEST_RETRY_MS);
      core.log.warn(
        `Consumer '${state.name}' failed on event ${error.eventId}: ${withCauses(error)}`,
      );
    }
    const save = (): Promise<boolean> =>
      saveProgress(core, state, { position: batch.position, error: batch.failure?.error ?? null });
    if (error) await batch.refresh();
    await save();
    // An erasure that came between the two did not see the error.
    if (error && (await batch.refresh())) await save();
    if (batch.done) this.current = undefined;
    return 0;
  }
}
