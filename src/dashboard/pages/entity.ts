import { isDeepStrictEqual } from 'node:util';
import { eventsAround, replay } from '../../entities/replay';
import type { EventRecord } from '../../entities/types';
import { requireFilter } from '../../sql/conditions';
import { stateOf } from '../../tables/values';
import {
  actor,
  card,
  changesTable,
  empty,
  facts,
  heading,
  idLink,
  json,
  table,
  time,
  valueCell,
} from '../components';
import { entityPath, maskFor, tableFor } from '../entity-rows';
import { html, type Content } from '../html';
import { found, type Page } from '../view';

const TIMELINE_REACH = 15;

export const entityPage: Page = async (view) => {
  const { catalog } = view.engine;
  const entityTable = await tableFor(view);
  const { name } = entityTable.entity;
  const id = found(entityTable.parseId(view.param('id')), name);
  const row = await entityTable.readCells(id);
  const { version: asked } = view.query('version');
  requireFilter(
    asked === undefined || /^[1-9]\d{0,8}$/.test(asked),
    'version',
    'a whole number above 0',
  );
  const version = asked === undefined ? Math.max(entityTable.versionOf(row), 1) : Number(asked);
  const events = await eventsAround(catalog, entityTable, id, version, TIMELINE_REACH);
  const event = events.find((one) => one.version === version);
  found(event ?? (asked === undefined ? row : null), asked === undefined ? name : 'version');

  const mask = await maskFor(view, entityTable, id);
  const stateAt = async (at: number): Promise<typeof row> =>
    (await replay(catalog, entityTable, id, row, { version: at })).cells;
  const [before, after] = event
    ? [await stateAt(version - 1), await stateAt(version)]
    : [null, row];
  const [shownBefore, shownAfter] = [
    mask(before && stateOf(before)),
    mask(after && stateOf(after)),
  ];
  const changed = entityTable.sourced
    .map(({ key }) => key)
    .filter((key) => !isDeepStrictEqual(before?.[key]?.value ?? null, after?.[key]?.value));

  const path = entityPath(name, id);
  const step = (text: string, to: number): Content =>
    events.some((one) => one.version === to) && view.link(text, path, { version: to });
  const entry = (one: EventRecord): Content =>
    html`<li class="${one === event ? 'current' : 'ok'}">
      <a href="${view.url(path, { version: one.version })}" aria-current="${String(one === event)}"
        >v${one.version} ${one.name}</a
      >
      <div class="muted">
        ${time(one.createdAt)} ${actor(view, one.meta) && html`by ${actor(view, one.meta)}`}
      </div>
    </li>`;
  const state = table(
    Object.entries(shownAfter),
    { Column: ([key]) => html`<code>${key}</code>`, Value: ([, value]) => valueCell(value) },
    '',
  );
  const body = html`${heading(`${name}#${id}`, html`<nav class="tabs" aria-label="Versions">${step('← Earlier', version - 1)}${step('Later →', version + 1)}</nav>`)}
    <div class="split">
      ${card(
        'Timeline',
        event
          ? html`<ol class="timeline">
              ${events.map(entry)}
            </ol>`
          : empty('This row has no events yet.'),
      )}
      <div>
        ${
          event &&
          card(`What ${event.name} changed`, [
            changesTable(changed.map((key) => [key, shownBefore[key] ?? null, shownAfter[key]])),
            facts({
              Event: idLink(view, 'events', event.id),
              Action: idLink(view, 'actions', event.actionId),
            }),
          ])
        }
        ${card(event ? `State at version ${version}` : 'State', state)}
        ${event && card('Event data', json(view, event.data, 'No data.'))}
      </div>
    </div>`;
  return { title: `${name}#${id}`, section: 'Entities', body };
};
