import type { Change, ChangeFilter } from '../../capture/read/reader';
import { withKey } from '../../capture/read/keys';
import { knownTable } from '../../capture/read/table';
import type { Page as Found } from '../../history/reader';
import { requireFilter } from '../../sql/conditions';
import { maskChanges } from '../changes/masks';
import { author, authorsOf, changePath, OUTSIDE, rowName } from '../changes/parts';
import { badge, empty, heading, shortened, table, time } from '../components';
import { html, type Content } from '../html';
import { listPage, TIME_FIELDS } from '../list-page';
import type { Page, View } from '../view';

export const changesPage: Page = (view) => {
  if (view.capturedTables.length === 0) {
    const advice = html`No table is captured, or its changes may not be read.
      <code>npx rdux doctor</code> says which, and what to do.`;
    const body = [heading('Changes'), html`<section class="card">${empty(advice)}</section>`];
    return Promise.resolve({ title: 'Changes', body });
  }
  return listPage(view, {
    section: 'Changes',
    fields: {
      table: { label: 'Table', options: view.capturedTables },
      key: { label: 'Key', hint: '7 or [1,"a"]' },
      made: { label: 'Made', options: [OUTSIDE] },
      ...TIME_FIELDS,
      actionId: { label: 'Action', rare: true },
    },
    reader: { find: (filter) => find(view, filter ?? {}) },
    rows: (changes, whenEmpty) => changeRows(view, changes, whenEmpty),
    firstUse: 'No changes yet. Each write to a captured table is listed here.',
  });
};

async function find(
  view: View,
  { made, ...filter }: ChangeFilter & { made?: string },
): Promise<Found<Change>> {
  requireFilter(made === undefined || made === OUTSIDE, 'made', `'${OUTSIDE}'`);
  requireFilter(!made || !filter.actionId, 'actionId', `left empty for changes made ${OUTSIDE}`);
  if (filter.table !== undefined && filter.key !== undefined)
    await refuseHiddenKey(view, filter.table);
  return view.runtime.changes.find({ ...filter, ...(made && { actionId: null }) });
}

/** A search on a hidden column would give its values away. */
async function refuseHiddenKey(view: View, name: string): Promise<void> {
  const { core } = view.engine;
  const { key, capture } = await withKey(core, await knownTable(core, name));
  const secret = [capture?.options.hide, capture?.options.keep].flat();
  const isHidden = key.some((column) => secret.includes(column.name) || view.hides(column.name));
  requireFilter(!isHidden, 'key', 'left empty for a table whose key is hidden');
}

async function changeRows(view: View, changes: Change[], whenEmpty: Content): Promise<Content> {
  const authors = await authorsOf(view, changes);
  return table(
    await maskChanges(view, changes),
    {
      Row: (change) => view.link(rowName(change.table, change.key), changePath(change.id)),
      Change: ({ type }) => badge(type),
      Columns: ({ type, after }) =>
        type === 'update' &&
        html`<code class="preview">${shortened(Object.keys(after ?? {}).join(', '), 90)}</code>`,
      Action: ({ actionId }) => author(view, authors, actionId),
      Time: ({ createdAt }) => time(createdAt),
    },
    whenEmpty,
  );
}
