import { capturedRow } from '../capture/read/keys';
import type { Catalog } from '../entities/catalog';
import { tiesOf, touchesResource } from '../history/resource';
import { digest } from '../sanitize/digest';
import { storableText } from '../sanitize/json-copy';
import { hasText, indexedText } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { raw, sql, type Sql } from '../sql/sql';
import { changesOfRow } from './row-changes';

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
  /** Set for a row of a captured table. It fits `rdux_changes`. */
  changes?: Sql;
  /** With `changes`: those of the table's other rows. */
  othersChanges?: Sql;
}

export function actorSubject(dialect: Dialect, actorId: string | number | bigint): Subject {
  const byActor = hasText('actor_id', [actorId]);
  return {
    key: digest(String(actorId)),
    actions: byActor,
    events: dialect.contains('meta', { actorId: String(actorId) }),
    byActor,
    concernsOthers: sql`exists (select 1 from rdux_actions
      where id = family.id and actor_id is not null and not ${byActor})`,
    othersEvent: raw('1 = 0'),
  };
}

export function resourceSubject(dialect: Dialect, resource: unknown): Subject {
  const { wholeLinks, links, events } = tiesOf(resource, dialect);
  const { type } = resource as { type: string };
  const othersEvent = sql`(entity is not null and entity = ${storableText(type)} and not (${events}))`;
  return {
    key: digest(wholeLinks.values),
    actions: touchesResource(resource, dialect),
    events,
    concernsOthers: sql`(exists (select 1 from rdux_events where action_id = family.id and ${othersEvent})
      or exists (select 1 from rdux_action_resources as link
        where action_id = family.id and type = ${indexedText(type)} and not (${links})))`,
    othersEvent,
  };
}

/** Adds the captured changes of the row that a resource names, by its table or by its entity. */
export async function withCapturedRow(
  { core, entities }: Catalog,
  subject: Subject,
  { type, id }: { type: string; id: unknown },
): Promise<Subject> {
  const entity = entities.find(type);
  const row = entity
    ? await capturedRow(core, entity.table, { [entity.id ?? 'id']: id })
    : await capturedRow(core, type, id);
  if (!row) return subject;
  const changes = await changesOfRow(core, row);
  const authors = sql`select action_id from rdux_changes where ${changes}`;
  const othersChanges = sql`(table_name || '' = ${row.table.name} and not ${changes})`;
  return {
    ...subject,
    changes,
    othersChanges,
    actions: touchesResource({ type, id }, core.database.dialect, authors),
    concernsOthers: sql`(${subject.concernsOthers} or exists (select 1 from rdux_changes
      where action_id = family.id and ${othersChanges}))`,
  };
}
