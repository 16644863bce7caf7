import type { Core } from '../../actions/core';
import {
  consumersTable,
  isFailingOn,
  lastErrorOf,
  type ConsumerError,
} from '../../consumers/store';
import { RduxError } from '../../errors';
import { raw } from '../../sql/sql';
import type { Command } from './command';

export interface FailingConsumer {
  name: string;
  /** Null where an older event fails too, since only the oldest error is kept. */
  error: ConsumerError | null;
}

export const skipEvent: Command = {
  label: 'Skip',
  section: 'events',
  verb: 'skip',
  hiddenBy: 'NOT_FAILING',
  async check({ engine: { core } }, { id, consumer }) {
    if (!(await consumersFailingOn(core, id)).some(({ name }) => name === consumer))
      throw new RduxError('NOT_FAILING', 'That consumer is not failing on this event.');
    await core.schema.verifyCurrent();
  },
  async run({ runtime }, { id, consumer = '', meta }) {
    await runtime.consumers.skip(consumer, id, { meta });
    return `/events/${id}`;
  },
};

export async function consumersFailingOn(core: Core, eventId: string): Promise<FailingConsumer[]> {
  const rows = await core.database.rows(consumersTable.select(raw('error is not null')));
  return rows
    .map(consumersTable.parse)
    .filter((consumer) => isFailingOn(consumer, eventId))
    .map((consumer) => ({
      name: consumer.name,
      error: consumer.error?.eventId === eventId ? lastErrorOf(consumer) : null,
    }));
}
