import { raw, sql } from '../sql/sql';
import type { Database } from '../transactions/database';

const BATCH = 5000;

/** The highest position given out. Cursors count too, in case the newest events were deleted. */
export const HEAD = raw(`(select max(position) from (
  select max(position) as position from rdux_events where position is not null
  union all select max(position) from rdux_consumers
  union all select 0) as highest)`);

export const HAS_UNNUMBERED = raw(`coalesce(
  (select 1 from rdux_events where position is null order by sequence limit 1), 0)`);

/**
 * Gives committed events their positions, and says whether more are waiting. A cursor on `sequence`
 * would skip an event that commits late. Positions are given only to what is visible, by one writer
 * at a time, so none ever appears behind a cursor. Within an entity `sequence` is in order, since it
 * is drawn while the row is locked.
 */
export async function numberEvents(database: Database): Promise<boolean> {
  const numbered = await database.transaction(
    (scope) =>
      scope.run(sql`update rdux_events set position = batch.position
        from (
          select id, ${HEAD} + row_number() over (order by sequence) as position
          from (select id, sequence from rdux_events where position is null
            order by sequence limit ${raw(String(BATCH))}) as waiting
        ) as batch
        where rdux_events.id = batch.id`),
    { locks: [{ name: 'numbering' }] },
  );
  return numbered === BATCH;
}

export async function numberAllEvents(database: Database): Promise<void> {
  while (await numberEvents(database));
}
