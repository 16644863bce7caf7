// One change, in the history of its row.
import { aroundChange } from '../../capture/read/around';
import { present, type Change } from '../../capture/read/present';
import { storedChange } from '../../capture/read/replay';
import { along, idIs, rowPath } from '../../capture/read/walks';
import { changesTable } from '../../capture/stored';
import { maskForRow, type Values } from '../changes/masks';
import { author, authorsOf, changePath, diff, rowName, type Authors } from '../changes/parts';
import { ALONE, shownValue } from '../changes/values';
import { badge, card, empty, facts, heading, shortened, table, time } from '../components';
import { html, type Content, type Html } from '../html';
import { found, type Page, type View } from '../view';

const TIMELINE_REACH = 15;

export const changePage: Page = async (view) => {
  const around =
    view.capturedTables.length > 0 ? await aroundChange(view.maskingCore, view.param('id')) : null;
  const { change, erased, previous, next, state } = found(around, 'change');
  const [earlier, later] = await neighbours(view, change.id);
  const history = [
    ...later.slice(0, TIMELINE_REACH).reverse(),
    change,
    ...earlier.slice(0, TIMELINE_REACH),
  ];
  const authors = await authorsOf(view, history);
  const mask = await maskForRow(view, change.table, change.key);
  const [before, after] = [
    change.before && mask(change.before),
    change.after && mask(change.after),
  ];

  const name = rowName(change.table, mask(change.key));
  const step = (text: string, to?: Change | null): Content =>
    to && view.link(text, changePath(to.id));
  const more = (text: string, to?: Change | null): Content =>
    to && html`<li>${step(text, to)}</li>`;
  const body = html`${heading(name, html`<nav class="tabs" aria-label="Changes of this row">${step('← Earlier', previous)}${step('Later →', next)}</nav>`)}
    ${erased && html`<p class="notice">The values of this change have been erased.</p>`}
    <div class="split history">
      ${card(
        'History',
        html`<ol class="timeline">
          ${more('Later changes…', later[TIMELINE_REACH])}
          ${later.length === 0 && more('Under its next key…', next)}
          ${history.map((one) => entry(view, authors, one, one === change))}
          ${earlier.length === 0 && more('Under its former key…', previous)}
          ${more('Earlier changes…', earlier[TIMELINE_REACH])}
        </ol>`,
        view.link(`All of ${change.table}`, '/changes', { table: change.table }),
      )}
      <div>
        ${card(html`This change ${badge(change.type)}`, [
          // An insert's or a delete's values are the row below.
          change.type === 'update' && diff({ ...change, before, after }, ALONE),
          facts({ Action: author(view, authors, change.actionId), Time: time(change.createdAt) }),
        ])}
        ${card(`The row ${change.type === 'delete' ? 'before' : 'after'} it`, stateTable(state && mask(state)))}
      </div>
    </div>`;
  return { title: name, section: 'Changes', body };
};

/** The row's changes before this one and after it, the nearest first, and one more than is shown. */
async function neighbours(view: View, id: string): Promise<[Change[], Change[]]> {
  const { core } = view.engine;
  const { tableName, rowKey } = found(await storedChange(core, id), 'change');
  const path = rowPath(core.database.dialect, tableName, rowKey);
  const on = async (side: '<' | '>'): Promise<Change[]> => {
    const order = { newestFirst: side === '<', size: TIMELINE_REACH + 1 };
    const rows = await core.database.rows(along(path, [idIs(side, id)], order));
    return present(core, rows.map(changesTable.parse));
  };
  return [await on('<'), await on('>')];
}

function entry(view: View, authors: Authors, change: Change, isCurrent: boolean): Html {
  const { id, type, after, actionId, createdAt } = change;
  const columns = type === 'update' && shortened(Object.keys(after ?? {}).join(', '), 60);
  return html`<li class="${isCurrent ? 'current' : type}">
    <a href="${view.url(changePath(id))}" aria-current="${String(isCurrent)}">${type} ${columns}</a>
    <div class="muted">${time(createdAt)}</div>
    <div>${author(view, authors, actionId)}</div>
  </li>`;
}

function stateTable(state: Values | null | undefined): Html {
  if (!state)
    return empty("It can't be known, since some of its changes were pruned or not captured.");
  return html`<div class="state">
    ${table(
      Object.entries(state),
      {
        Column: ([column]) => html`<code>${column}</code>`,
        Value: ([, value]) => shownValue(value, ALONE),
      },
      '',
    )}
  </div>`;
}
