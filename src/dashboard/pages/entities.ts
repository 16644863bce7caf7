import { searchRows } from '../../entities/search';
import { FILTERED } from '../../sanitize/secrets';
import { requireFilter } from '../../sql/conditions';
import { card, heading, pager, shortened, table, valueCell } from '../components';
import { entityPath, maskFor, tableFor } from '../entity-rows';
import { html, type Content } from '../html';
import { filterForm } from '../list-page';
import type { Page } from '../view';

const PAGE = 25;
const COLUMNS_SHOWN = 4;

export const entitiesPage: Page = (view) => {
  const { entities, events } = view.engine.catalog;
  const rows = table(
    entities.all(),
    {
      Entity: ({ name }) => view.link(name, entityPath(name)),
      Table: (entity) => html`<code>${entity.table}</code>`,
      Events: (entity) =>
        events
          .all()
          .filter((type) => type.entity === entity)
          .map(({ name }) => [
            view.link(html`<span class="badge">${name}</span>`, '/events', { name }),
            ' ',
          ]),
    },
    html`No entities are registered. <code>rdux generate entity &lt;table&gt;</code> makes a start.`,
  );
  const body = [heading('Entities'), html`<section class="card">${rows}</section>`];
  return Promise.resolve({ title: 'Entities', section: 'Entities', body });
};

export const entityListPage: Page = async (view) => {
  const entityTable = await tableFor(view);
  const { entity, id } = entityTable;
  const path = entityPath(entity.name);
  // A search on a hidden column would give its values away.
  const visible = entityTable.fields.filter(
    ({ key, kind }) => !view.hides(key) && kind !== 'json' && kind !== 'other',
  );
  const typed = view.query('column', 'value', 'cursor');
  const field = visible.find(({ key }) => key === (typed.column ?? id.key));
  requireFilter(field, 'column', `one of ${visible.map(({ key }) => key).join(', ')}`);
  const before = entityTable.parseId(typed.cursor);
  requireFilter(
    typed.cursor === undefined || before !== undefined,
    'cursor',
    'the cursor of an earlier page',
  );

  const match = typed.value === undefined ? undefined : { field, text: typed.value.trim() };
  const states = await searchRows(entityTable, { match, before, limit: PAGE + 1 });
  const rows = await Promise.all(
    states
      .slice(0, PAGE)
      .map(async (state) => (await maskFor(view, entityTable, state[id.key]))(state)),
  );
  const others = visible
    .filter((other) => other !== id && other !== entityTable.version)
    .slice(0, COLUMNS_SHOWN);
  type Row = (typeof rows)[number];
  const cell =
    (key: string) =>
    (row: Row): Content =>
      valueCell(typeof row[key] === 'string' ? shortened(row[key], 60) : row[key]);
  const columns = {
    [id.key]: (row: Row) =>
      view.link(`${entity.name}#${String(row[id.key])}`, entityPath(entity.name, row[id.key])),
    ...Object.fromEntries(others.map(({ key }) => [key, cell(key)])),
    version: cell(entityTable.version.key),
  };
  const fields = {
    column: { label: 'Column', options: visible.map(({ key }) => key) },
    value: { label: 'Equals' },
  };
  const next = states.length > PAGE ? String(rows.at(-1)?.[id.key]) : null;
  const body = [
    heading(entity.name),
    filterForm(view, path, fields, { column: id.key, ...typed }),
    card(
      'Rows',
      table(
        rows.filter((row) => !match || row[field.key] !== FILTERED),
        columns,
        match ? 'No row has this value.' : 'The table is empty.',
      ),
    ),
    pager(view, path, typed, next),
  ];
  return { title: entity.name, section: 'Entities', body };
};
