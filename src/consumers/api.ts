import { announce, type Delivery } from '../delivery/delivery';
import { RduxError } from '../errors';
import type { Meta } from '../record';
import { newId } from '../sql/ids';
import { raw, sql } from '../sql/sql';
import { requireArgument } from '../validation';
import { HEAD, numberAllEvents } from './numbering';
import {
  consumersTable,
  createConsumer,
  lastErrorOf,
  readConsumer,
  type ConsumerError,
} from './store';

export interface ConsumerStatus {
  name: string;
  /** The position up to which every event has been handled. */
  cursor: number;
  /** The events that it has yet to look at, whether or not it listens to them. */
  lag: number;
  /** Set while an event keeps failing. */
  lastError: ConsumerError | null;
}

export interface Consumers {
  /** Every consumer that is registered here, or has ever run. */
  list(): Promise<ConsumerStatus[]>;
  /** Moves the cursor: the next event is the one after `position`. */
  seek(name: string, position: number | 'start' | 'end'): Promise<void>;
  /** Gives up on one event that keeps failing. It is recorded as `rdux.skip`. */
  skip(name: string, eventId: string, options?: { meta?: Meta }): Promise<void>;
}

// Keeps `list` quick where no worker has numbered events for a long time.
const MOST_UNNUMBERED_COUNTED = 10_000;

export function consumersApi(delivery: Delivery): Omit<Consumers, 'skip'> {
  const { core, consumers } = delivery;
  const { database } = core;
  return {
    async list() {
      const stored = (await database.rows(consumersTable.select(raw('1 = 1')))).map(
        consumersTable.parse,
      );
      const end = await endOfLog(delivery);
      const names = new Set([...stored, ...consumers.all()].map(({ name }) => name));
      return [...names].sort().map((name) => {
        const row = stored.find((consumer) => consumer.name === name);
        const cursor = row?.position ?? (consumers.get(name).from === 'end' ? end : 0);
        return {
          name,
          cursor,
          lag: Math.max(end - cursor, 0),
          lastError: row ? lastErrorOf(row) : null,
        };
      });
    },

    async seek(name, position) {
      const known = consumers.find(name);
      if (known) await createConsumer(core, known, newId().id);
      await numberAllEvents(database);
      const state = await readConsumer(core, name);
      if (!state) throw new RduxError('NOT_FOUND', `There is no consumer named '${name}'.`);
      const target = position === 'start' ? 0 : position === 'end' ? state.head : position;
      requireArgument(
        Number.isInteger(target) && target >= 0 && target <= state.head,
        `A position is 'start', 'end', or a whole number from 0 to ${state.head}.`,
      );
      const moved = {
        position: target,
        seeks: raw('seeks + 1'),
        error: null,
        ...(state.skipped && { skipped: null }),
      };
      await database.run(consumersTable.update(moved, sql`name = ${name}`));
      announce(delivery, 'events');
    },
  };
}

/** The position that the newest committed event has, or will get. */
async function endOfLog({ core }: Delivery): Promise<number> {
  const [row] = await core.database.rows(sql`select ${HEAD} as head,
    (select count(*) from (select 1 from rdux_events where position is null
      order by sequence limit ${MOST_UNNUMBERED_COUNTED}) as waiting) as unnumbered,
    (select max(sequence) from rdux_events where position is null)
      - (select min(sequence) from rdux_events where position is null) + 1 as span`);
  const unnumbered = Number(row?.unnumbered);
  return (
    Number(row?.head) + (unnumbered < MOST_UNNUMBERED_COUNTED ? unnumbered : Number(row?.span))
  );
}
