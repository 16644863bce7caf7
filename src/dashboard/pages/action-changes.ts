import { loadAction } from '../../actions/table';
import { familyChanges } from '../../capture/read/around';
import { ONCE } from '../../capture/read/walks';
import { sql } from '../../sql/sql';
import { changeCards } from '../changes/parts';
import { empty, heading, number, pager } from '../components';
import { html, type Content } from '../html';
import type { Page, View } from '../view';

const ON_ACTION_PAGE = 10;
const PAGE = 50;

/** For the action's own page. */
export async function firstChanges(view: View, id: string): Promise<Content> {
  if (view.capturedTables.length === 0) return undefined;
  const { items, cursor } = await familyChanges(view.maskingCore, id, {
    order: 'oldest',
    limit: ON_ACTION_PAGE,
  });
  return [
    await changeCards(view, id, items),
    cursor && (await allChangesLink(view, id, items.length)),
  ];
}

export async function allChangesLink(view: View, id: string, shown: number): Promise<Content> {
  const [row] = await view.engine.core.database.rows(sql`with recursive family (member) as (
      select id from rdux_actions where id = ${id}
      union all select id from rdux_actions join family on parent_id = member
    ) select sum((select count(*) from rdux_changes where action_id = member and ${ONCE})) as count
    from family`);
  const count = Number(row?.count);
  return html`<p class="notice">
    And ${number(count - shown)} more.
    ${view.link(`All ${number(count)} changes`, `/actions/${id}/changes`)}
  </p>`;
}

export const actionChangesPage: Page = async (view) => {
  const core = view.maskingCore;
  const { id, name } = await loadAction(core, view.param('id'));
  const typed = view.query('cursor');
  const { items, cursor } =
    view.capturedTables.length > 0
      ? await familyChanges(core, id, { order: 'oldest', limit: PAGE, cursor: typed.cursor })
      : { items: [], cursor: null };
  const body = [
    heading(html`Changes of ${view.link(name, `/actions/${id}`)}`),
    items.length > 0
      ? await changeCards(view, id, items)
      : html`<section class="card">${empty('No changes were captured.')}</section>`,
    pager(view, `/actions/${id}/changes`, typed, cursor, ['← First', 'Next →']),
  ];
  return { title: `Changes of ${name}`, section: 'Actions', body };
};
