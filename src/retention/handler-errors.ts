import { consumersTable, withoutContent } from '../consumers/store';
import { jobsTable } from '../jobs/table';
import { chunks } from '../sql/chunks';
import { oneOf, raw, sql } from '../sql/sql';
import type { Database } from '../transactions/database';

/** The error of a reactor or a consumer may quote its event. The work itself is still owed. */
export async function blankErrorsOn(database: Database, events: Set<string>): Promise<void> {
  if (events.size === 0) return;
  const failed = await database.rows(
    raw('select id, event_id from rdux_jobs where event_id is not null and error is not null'),
  );
  const jobs = failed.filter(({ event_id }) => events.has(event_id as string)).map(({ id }) => id);
  for (const ids of chunks(jobs))
    await database.run(jobsTable.update({ error: null }, oneOf('id', ids)));

  const failing = await database.rows(
    consumersTable.select(raw('error is not null order by name')),
  );
  for (const { name, error } of failing.map(consumersTable.parse)) {
    if (!error || !events.has(error.eventId)) continue;
    const unchanged = sql`name = ${name} and error ->> 'eventId' = ${error.eventId}`;
    await database.run(consumersTable.update({ error: withoutContent(error) }, unchanged));
  }
}
