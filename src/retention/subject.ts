import { touchesResource, type ResourceRef } from '../history/actions';
import { digest } from '../sanitize/digest';
import { indexedText } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { raw, sql, type Sql } from '../sql/sql';

/** Whom an erasure is about, as conditions on rdux's tables. */
export interface Subject {
  /** The same for every erasure of this subject. */
  key: string;
  actions: Sql;
  events: Sql;
  /** Set for an actor. It fits actions and processes. */
  byActor?: Sql;
  /** The action whose id is `family.id` is about someone else, or about them too. */
  concernsOthers: Sql;
  /** The event is someone else's. */
  othersEvent: Sql;
}

export function actorSubject(dialect: Dialect, actorId: string | number | bigint): Subject {
  const id = indexedText(actorId);
  const byActor = sql`actor_id = ${id}`;
  return {
    key: digest([id]),
    actions: byActor,
    events: dialect.contains('meta', { actorId: String(actorId) }),
    byActor,
    concernsOthers: sql`exists (select 1 from rdux_actions where id = family.id and actor_id <> ${id})`,
    othersEvent: raw('1 = 0'),
  };
}

export function resourceSubject(resource: unknown): Subject {
  const actions = touchesResource(resource);
  const { type, id: given } = resource as ResourceRef;
  const id = String(given);
  const othersEvent = sql`(entity is not null and entity = ${type} and entity_id <> ${id})`;
  return {
    key: digest([type, id]),
    actions,
    events: sql`entity = ${type} and entity_id = ${id}`,
    concernsOthers: sql`(exists (select 1 from rdux_events where action_id = family.id and ${othersEvent})
      or exists (select 1 from rdux_action_resources
        where action_id = family.id and type = ${indexedText(type)} and resource_id <> ${indexedText(id)}))`,
    othersEvent,
  };
}
