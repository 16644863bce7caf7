// What ties an action to a tracked row, or to the entity of that name.
import { ID_FORMS, idText, isResourceId } from '../actions/resource-id';
import { storableText } from '../sanitize/json-copy';
import { FILTERED } from '../sanitize/secrets';
import { cutText, indexedText, requireFilter } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { NOTHING, sql, type Sql } from '../sql/sql';
import { isObject } from '../validation';

/** Conditions on `rdux_action_resources as link` and on `rdux_events`. */
export interface Ties {
  /** Its links, but for those that the first release stored under a cut type or id. */
  wholeLinks: Sql;
  links: Sql;
  events: Sql;
}

export function tiesOf(resource: unknown, dialect?: Dialect): Ties {
  const { type, id } = isObject(resource) ? resource : {};
  requireFilter(
    typeof type === 'string' && isResourceId(id),
    'resource',
    `{ type, id }, with an id that is ${ID_FORMS}`,
  );
  const [name, key] = [storableText(type), idText(id)];
  const linksAs = (form: (text: string) => string): Sql =>
    sql`link.type = ${form(name)} and link.resource_id = ${form(key)}`;
  const wholeLinks = linksAs(indexedText);
  const events = sql`entity = ${name} and entity_id = ${key}`;
  if ([name, key].every((text) => indexedText(text) === text))
    return { wholeLinks, links: wholeLinks, events };

  const notAnothers =
    dialect && key !== indexedText(key) ? sql`and not ${isAnothers(dialect, name, key)}` : NOTHING;
  return { wholeLinks, links: sql`(${wholeLinks} or ${linksAs(cutText)} ${notAnothers})`, events };
}

/** The record of a row that was created or deleted has its whole id. Any other may be this row's. */
function isAnothers(dialect: Dialect, type: string, id: string): Sql {
  const shows = (...ids: string[]): Sql =>
    dialect.contains('owner.result', {
      changes: { [`${cutText(type)}#${cutText(id)}`]: { id: ids } },
    });
  return sql`exists (select 1 from rdux_actions as owner where owner.id = link.action_id
    and ${shows()} and not ${shows(id)} and not ${shows(FILTERED)})`;
}

/** The actions that tracked a row, or emitted an event on the entity of that name, and those that `more` selects. */
export function touchesResource(resource: unknown, dialect?: Dialect, more?: Sql): Sql {
  const { links, events } = tiesOf(resource, dialect);
  return sql`id in (select action_id from rdux_action_resources as link where ${links}
    union all select action_id from rdux_events where ${events} ${more ? sql`union all ${more}` : NOTHING})`;
}
