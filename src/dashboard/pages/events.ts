import { eventsReader } from '../../entities/reader';
import type { EventRecord } from '../../entities/types';
import { actor, preview, table, time } from '../components';
import { entityPath } from '../entity-rows';
import { html, type Content, type Html } from '../html';
import { TIME_FIELDS, listPage } from '../list-page';
import type { Page, View } from '../view';

export function entityLink(view: View, { entity, entityId, version }: EventRecord): Content {
  if (entity === null) return undefined;
  const text = `${entity}#${entityId ?? ''} v${version ?? ''}`;
  const known = view.engine.catalog.entities.find(entity);
  return known ? view.link(text, entityPath(entity, entityId), { version }) : text;
}

export function eventRows(view: View, events: EventRecord[], whenEmpty: Content): Html {
  return table(
    events,
    {
      Event: ({ id, name }) => view.link(name, `/events/${id}`),
      Entity: (event) => entityLink(view, event),
      Actor: ({ meta }) => actor(view, meta),
      Data: ({ data }) => preview(view, data),
      Time: ({ createdAt }) => time(createdAt),
    },
    whenEmpty,
  );
}

export const eventsPage: Page = (view) =>
  listPage(view, {
    section: 'Events',
    fields: {
      name: { label: 'Name', hint: 'user.renamed' },
      entity: {
        label: 'Entity',
        options: view.engine.catalog.entities.all().map(({ name }) => name),
      },
      entityId: { label: 'Entity id' },
      data: { label: 'Data has', hint: 'plan=team' },
      ...TIME_FIELDS,
      actionId: { label: 'Action', rare: true },
      meta: { label: 'Meta has', hint: 'actorId="7"', rare: true },
    },
    reader: eventsReader(view.engine.catalog, { asStored: true }),
    firstUse: html`No events yet. Each <code>ctx.emit(event)</code> is listed here.`,
    rows: (events, whenEmpty) => eventRows(view, events, whenEmpty),
  });
