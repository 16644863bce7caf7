// A resource's actions in the order of its changes. Links, events and captured changes each have an
// order of their own, so they are read side by side and merged, and a cursor has a position in each.
import type { Core } from '../actions/core';
import { capturedRow } from '../capture/read/keys';
import { parseId } from '../sql/ids';
import type { Row } from '../sql/sql';
import { fillPlaces } from './places';
import { tiesOf } from './resource';
import { nextChanged } from './resource-changes';
import { inOrder, nextEmitted, nextLinked, type LinkPosition } from './resource-entries';
import { requireCursor, type Walk } from './walk';

/** In each of them, the newest entry on the older side of the page's end, if there is one. */
interface Position {
  version?: string;
  change?: string;
  link?: LinkPosition;
}

const POSITION = /^v(\d{1,9})?(?:c(\d{1,15}))?(?:\.(-?\d{1,16})\.(.{36}))?$/;

export function walkResource(core: Core, resource: unknown): Walk {
  const { database, schema } = core;
  const ties = tiesOf(resource, database.dialect);
  const { type, id } = resource as { type: string; id: unknown };
  return async (request) => {
    const { newestFirst, size } = request;
    const from = request.from === undefined ? undefined : parsePosition(request.from);
    const hasMore = (boundary: unknown): boolean => !from || !newestFirst || boundary !== undefined;
    await schema.refreshLinks();
    const search = { database, ordersLinks: schema.ordersLinks, ties, request };
    const links = hasMore(from?.link) ? await nextLinked(search, from?.link) : [];
    const events = hasMore(from?.version) ? await nextEmitted(search, from?.version) : [];
    const row = hasMore(from?.change) ? await capturedRow(core, type, id) : undefined;
    const changes = row ? await nextChanged(search, row, from?.change) : [];
    const sources = [links, events, changes];
    if (sources.filter(({ length }) => length > 0).length > 1)
      await fillPlaces(database, [...events, ...changes]);

    const { rows, lastTaken } = takeInOrder(sources, size, inOrder(request));
    if (sources.every(({ length }) => length === 0)) return { rows, next: undefined };
    const next = newestFirst
      ? positionAt(sources.map(([head]) => head))
      : { ...from, ...positionAt(lastTaken) };
    return { rows, next: positionText(next) };
  };
}

/** Takes from the front of each source, and so never changes the order within one. */
function takeInOrder(
  sources: Row[][],
  size: number,
  compare: (a: Row, b: Row) => number,
): { rows: Row[]; lastTaken: (Row | undefined)[] } {
  const rows: Row[] = [];
  const lastTaken: (Row | undefined)[] = [];
  while (rows.length < size) {
    const [first] = sources
      .filter(({ length }) => length > 0)
      .sort(([a], [b]) => compare(a as Row, b as Row));
    if (!first) break;
    rows.push((lastTaken[sources.indexOf(first)] = first.shift() as Row));
  }
  return { rows, lastTaken };
}

function positionAt([link, event, change]: (Row | undefined)[]): Position {
  return {
    ...(event && { version: String(event.version) }),
    ...(change && { change: String(change.change_id) }),
    ...(link && { link: { place: String(link.place), moment: String(link.moment) } }),
  };
}

function positionText({ version = '', change, link }: Position): string {
  return `v${version}${change ? `c${change}` : ''}${link ? `.${link.place}.${link.moment}` : ''}`;
}

function parsePosition(text: string): Position {
  const [whole, version, change, place, last] = POSITION.exec(text) ?? [];
  const moment = parseId(last);
  requireCursor(whole && (place === undefined || moment));
  return { version, change, link: place && moment ? { place, moment } : undefined };
}
