import { isDeepStrictEqual } from 'node:util';
import type { Consumer } from '../delivery/define';
import type { Delivery } from '../delivery/delivery';
import { handle } from '../delivery/handler';
import { openEvent } from '../entities/content';
import { eventsTable, type StoredEvent } from '../entities/events-table';
import { Secrets } from '../sanitize/secrets';
import { oneOf } from '../sql/sql';
import { breathe } from '../transactions/breathe';
import { withoutContent, type StoredFailure } from './store';

interface BatchControl {
  signal: AbortSignal;
  /** Asked before each event. */
  shouldPause: () => boolean;
}

/** A run of events, delivered in one lane for each entity. It remembers what has been handled. */
export class Batch {
  failure: { error: StoredFailure; thrown: unknown } | undefined;
  private waiting: StoredEvent[];
  private readonly attempts = new Map<string, number>();

  constructor(
    private readonly delivery: Delivery,
    private readonly consumer: Consumer,
    events: StoredEvent[],
    private readonly through: number,
  ) {
    this.waiting = events;
  }

  get done(): boolean {
    return this.waiting.length === 0;
  }

  /** How far the cursor may go: up to the oldest event that is still owed. */
  get position(): number {
    return (this.waiting[0]?.position ?? this.through + 1) - 1;
  }

  /** Says whether any of them was still owed. */
  drop(events: { id: string }[]): boolean {
    const { length } = this.waiting;
    this.waiting = this.waiting.filter((event) => !events.some(({ id }) => id === event.id));
    return this.waiting.length < length;
  }

  /**
   * Reads the events again, since one may have been erased or redacted meanwhile. Says whether that
   * befell the one that failed, whose error may then quote what is gone.
   */
  async refresh(): Promise<boolean> {
    const { failure, waiting } = this;
    if (this.done) return false;
    const ids = waiting.map(({ id }) => id);
    const rows = await this.delivery.core.database.rows(eventsTable.select(oneOf('id', ids)));
    const stored = new Map(rows.map(eventsTable.parse).map((event) => [event.id, event]));
    this.waiting = waiting.map((event) => stored.get(event.id) ?? event);

    const at = ids.indexOf(failure?.error.eventId ?? '');
    if (!failure || isDeepStrictEqual(waiting[at], this.waiting[at])) return false;
    failure.error = withoutContent(failure.error);
    return true;
  }

  /** A lane stops at its first failure, and the others go on. */
  async deliver({ signal, shouldPause }: BatchControl): Promise<void> {
    const handled = new Set<StoredEvent>();
    const { concurrency = 1 } = this.consumer;
    const lanes = (concurrency === 1 ? [this.waiting] : lanesOf(this.waiting))
      // Failing lanes go last, or slow ones would use up every round.
      .sort((a, b) => this.attemptsAt(a[0]) - this.attemptsAt(b[0]))
      .values();
    this.failure = undefined;
    const work = async (): Promise<void> => {
      for (const lane of lanes) {
        for (const event of lane) {
          if (signal.aborted || shouldPause() || !(await this.deliverOne(event, signal))) break;
          handled.add(event);
          await breathe();
        }
      }
    };
    await Promise.all(Array.from({ length: concurrency }, work));
    this.waiting = this.waiting.filter((event) => !handled.has(event));
    this.noteOtherFailures();
  }

  private noteOtherFailures(): void {
    const { error } = this.failure ?? {};
    const others = this.waiting.filter(({ id }) => this.attempts.has(id) && id !== error?.eventId);
    if (error && others.length > 0) error.others = others.map(({ id }) => id);
  }

  private attemptsAt(event: StoredEvent | undefined): number {
    return this.attempts.get(event?.id ?? '') ?? 0;
  }

  private async deliverOne(stored: StoredEvent, signal: AbortSignal): Promise<boolean> {
    const { consumer, delivery } = this;
    const secrets = new Secrets();
    const attempt = this.attemptsAt(stored) + 1;
    try {
      const { event } = await openEvent(delivery.catalog, stored, secrets);
      const cause = { type: 'consumer', name: consumer.name } as const;
      await handle(
        delivery.core,
        { subject: event, cause, signal, attempt, secrets, timeoutMs: consumer.timeoutMs },
        (ctx) => consumer.call(event, ctx),
      );
      return true;
    } catch (thrown) {
      this.attempts.set(stored.id, attempt);
      const position = stored.position as number;
      const error = {
        ...secrets.describe(thrown, delivery.core.filter),
        eventId: stored.id,
        position,
        attempts: attempt,
      };
      if (position < (this.failure?.error.position ?? Infinity)) this.failure = { error, thrown };
      return false;
    }
  }
}

function lanesOf(events: StoredEvent[]): StoredEvent[][] {
  const lanes = new Map<string, StoredEvent[]>();
  for (const event of events) {
    const key = `${event.entity ?? ''}\0${event.entityId ?? ''}`;
    if (!lanes.get(key)?.push(event)) lanes.set(key, [event]);
  }
  return [...lanes.values()];
}
