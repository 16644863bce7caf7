// A resource's actions in the order of its changes. Links and events each have an order of their
// own, so the two are read side by side and merged, and a cursor has a position in each.
import type { Core } from '../actions/core';
import { parseId } from '../sql/ids';
import type { Row } from '../sql/sql';
import { fillPlaces } from './places';
import { tiesOf } from './resource';
import { inOrder, nextEmitted, nextLinked, type LinkPosition } from './resource-entries';
import { requireCursor, type Walk } from './walk';

/** In each of the two, the newest entry on the older side of the page's end, if there is one. */
interface Position {
  version?: string;
  link?: LinkPosition;
}

const POSITION = /^v(\d{1,9})?(?:\.(-?\d{1,16})\.(.{36}))?$/;

export function walkResource({ database, schema }: Core, resource: unknown): Walk {
  const ties = tiesOf(resource, database.dialect);
  return async (request) => {
    const { newestFirst, size } = request;
    const from = request.from === undefined ? undefined : parsePosition(request.from);
    const hasMore = (boundary: unknown): boolean => !from || !newestFirst || boundary !== undefined;
    await schema.refreshLinks();
    const search = { database, ordersLinks: schema.ordersLinks, ties, request };
    const events = hasMore(from?.version) ? await nextEmitted(search, from?.version) : [];
    const links = hasMore(from?.link) ? await nextLinked(search, from?.link) : [];
    if (links.length > 0) await fillPlaces(database, events);

    const compare = inOrder(request);
    const rows: Row[] = [];
    let [event, link] = [0, 0];
    while (rows.length < size) {
      const [a, b] = [events[event], links[link]];
      if (!a && !b) break;
      rows.push((a && (!b || compare(a, b) < 0) ? events[event++] : links[link++]) as Row);
    }
    if (event === events.length && link === links.length) return { rows, next: undefined };
    const next = newestFirst
      ? positionAt(events[event], links[link])
      : { ...from, ...positionAt(events[event - 1], links[link - 1]) };
    return { rows, next: positionText(next) };
  };
}

function positionAt(event: Row | undefined, link: Row | undefined): Position {
  return {
    ...(event && { version: String(event.version) }),
    ...(link && { link: { place: String(link.place), moment: String(link.moment) } }),
  };
}

function positionText({ version = '', link }: Position): string {
  return `v${version}${link ? `.${link.place}.${link.moment}` : ''}`;
}

function parsePosition(text: string): Position {
  const [whole, version, place, last] = POSITION.exec(text) ?? [];
  const moment = parseId(last);
  requireCursor(whole && (place === undefined || moment));
  return { version, link: place && moment ? { place, moment } : undefined };
}
