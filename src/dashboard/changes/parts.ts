// The pieces that every page with changes is made of.
import { actionsTable, type StoredAction } from '../../actions/table';
import type { Change } from '../../capture/read/present';
import { oneOf } from '../../sql/sql';
import { actor, badge, card, shortened } from '../components';
import { html, type Content, type Html } from '../html';
import type { View } from '../view';
import { differencesTable } from './differences';
import { maskChanges, type Values } from './masks';
import { AMONG_MANY, shownValue, textOf } from './values';

export type Authors = ReadonlyMap<string, StoredAction>;

export const OUTSIDE = 'outside any action';

/** A row is reached through one of its changes, so no key has to survive a URL, or shows in one. */
export function changePath(id: string): string {
  return `/changes/${id}`;
}

/** `tasks#7`, or `members#{"team_id":1,"user_id":7}`. */
export function rowName(table: string, key: Values): string {
  const parts = Object.entries(key).map(([name, value]): [string, unknown] => [
    name,
    typeof value === 'object' ? textOf(value) : value,
  ]);
  const only = parts.length === 1 && parts[0]?.[1] !== '' ? parts[0] : undefined;
  return `${table}#${shortened(textOf(only ? only[1] : Object.fromEntries(parts)), 120)}`;
}

export async function authorsOf(
  view: View,
  items: readonly { actionId?: string | null }[],
): Promise<Authors> {
  const ids = new Set(items.flatMap(({ actionId }) => actionId ?? []));
  const rows = await view.engine.core.database.rows(actionsTable.select(oneOf('id', [...ids])));
  return new Map(rows.map(actionsTable.parse).map((action) => [action.id, action]));
}

/** The action that made a change, and who ran it. */
export function author(view: View, authors: Authors, actionId?: string | null): Content {
  if (!actionId) return html`<span class="badge outside">${OUTSIDE}</span>`;
  const action = authors.get(actionId);
  // An action with no transaction keeps its changes, even where its record is not kept.
  if (!action) return html`<span class="muted">an action with no record</span>`;
  const who = actor(view, action.meta);
  return [
    view.link(action.name, `/actions/${actionId}`),
    who && html` <span class="muted">by</span> ${who}`,
  ];
}

/** An update as its differences, and any other change as the row that came or went. */
export function diff({ before, after }: Change, room: number, sides?: [string, string]): Html {
  if (before && after) return differencesTable(before, after, room, sides);
  const columns = Object.entries(before ?? after ?? {}).map(([column, value]) => {
    const shown = shownValue(value, room);
    return html`<div>
      <dt><code>${column}</code></dt>
      <dd>${before ? html`<del>${shown}</del>` : html`<ins>${shown}</ins>`}</dd>
    </div>`;
  });
  return html`<dl class="facts row">${columns}</dl>`;
}

/** A card for each of the changes that the action `ownerId` and its children made. */
export async function changeCards(view: View, ownerId: string, changes: Change[]): Promise<Html[]> {
  const authors = await authorsOf(view, changes);
  return (await maskChanges(view, changes)).map((change) => {
    const { id, table, key, type, actionId } = change;
    const child = actionId === ownerId ? undefined : authors.get(actionId ?? '');
    return card(
      html`Changes to <code>${rowName(table, key)}</code> ${badge(type)}`,
      diff(change, AMONG_MANY),
      html`<span>
        ${child && html`<span class="muted">in ${view.link(child.name, `/actions/${child.id}`)} ·</span>`}
        ${view.link('History', changePath(id))}
      </span>`,
    );
  });
}
