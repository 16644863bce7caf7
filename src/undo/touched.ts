import type { RunningAction } from '../actions/caller';
import type { Core } from '../actions/core';
import type { LinkKey } from '../actions/links';
import { Tracking } from '../actions/tracking';
import { indexedText, mayBeCut } from '../sql/conditions';
import { sql, type Executor } from '../sql/sql';

/** The rows that an action tracked, and the entities that it emitted on. */
export async function findTouched(
  reader: Pick<Executor, 'rows'>,
  actionId: string,
): Promise<LinkKey[]> {
  const rows = await reader.rows(sql`
    select 'link' as source, type, resource_id as id from rdux_action_resources where action_id = ${actionId}
    union select 'event', entity, entity_id from rdux_events
      where action_id = ${actionId} and entity_id is not null`);
  return (rows as unknown as (LinkKey & { source: string })[]).flatMap(({ source, type, id }) => {
    if (source === 'event') return { type: indexedText(type), id: indexedText(id) };
    // Only the original can tell whose a cut link is, so the reader finds the revert through that.
    return mayBeCut(type) || mayBeCut(id) ? [] : { type, id };
  });
}

/** Puts a revert into the histories that its original is in. What `down` has tracked keeps its place. */
export function linkRevert(core: Core, revert: RunningAction, touched: LinkKey[]): void {
  if (touched.length === 0) return;
  const { row, effects, sanitizing } = revert;
  const { links } = (effects.tracking ??= new Tracking(sanitizing, { core, row, effects }));
  for (const key of touched) if (!links.has(key)) links.add(key);
}
