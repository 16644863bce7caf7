import { recordSystemAction } from '../actions/system';
import { announce, type Delivery } from '../delivery/delivery';
import { eventsTable } from '../entities/events-table';
import { RduxError } from '../errors';
import type { Meta } from '../record';
import { sql } from '../sql/sql';
import { findById } from '../sql/table';
import { requireArgument } from '../validation';
import { consumersTable, isFailingOn } from './store';

/** The cursor stays where it is, since other lanes may still owe events before this one. */
export async function skipEvent(
  delivery: Delivery,
  name: string,
  eventId: string,
  meta: Meta | undefined,
): Promise<void> {
  const { core } = delivery;
  const { database } = core;
  requireArgument(typeof name === 'string', "`skip` takes a consumer's name, and an event's id.");
  await core.schema.verifyCurrent();
  const named = sql`name = ${name}`;
  await recordSystemAction(
    core,
    { name: 'rdux.skip', payload: { consumer: name, eventId }, meta },
    async () => {
      const [row] = await database.rows(
        sql`${consumersTable.select(named)} ${database.dialect.forUpdate}`,
      );
      if (!row) throw new RduxError('NOT_FOUND', `No consumer named '${name}' has run.`);
      const event = await findById(database, eventsTable, eventId);
      if (!event)
        throw new RduxError('NOT_FOUND', `There is no event with the id '${String(eventId)}'.`);

      const consumer = consumersTable.parse(row);
      if (!isFailingOn(consumer, event.id)) {
        throw new RduxError(
          'NOT_FAILING',
          `Consumer '${name}' is not failing on event ${event.id}. See its \`lastError\`.`,
        );
      }
      const ahead = (consumer.skipped ?? []).filter(({ position }) => position > consumer.position);
      ahead.push({ id: event.id, position: event.position as number });
      await database.run(consumersTable.update({ skipped: ahead }, named));
      announce(delivery, 'events');
    },
  );
}
