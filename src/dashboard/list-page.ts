import { hasCode } from '../errors';
import type { Reader } from '../history/reader';
import { parseFilter, type TypedFilter } from '../history/typed-filter';
import { heading, pager } from './components';
import { html, type Content, type Html } from './html';
import type { PageContent, Section, View } from './view';

interface FilterField {
  label: string;
  hint?: string;
  options?: readonly string[];
  /** Folded away until it is used. */
  rare?: boolean;
}

export const TIME_FIELDS = {
  since: { label: 'Since', hint: '2026-03-01 or 7d' },
  until: { label: 'Until', hint: '2026-03-02T09:30Z' },
};

interface List<Item> {
  section: Section;
  fields: Record<string, FilterField>;
  reader: Pick<Reader<Item, object>, 'find'>;
  rows: (items: Item[], whenEmpty: Content) => Content | Promise<Content>;
  /** Shown while there is nothing at all. */
  firstUse: Content;
  tools?: (typed: TypedFilter) => Content;
}

/** A filter form, one page of rows, and the links to the others. */
export async function listPage<Item>(view: View, list: List<Item>): Promise<PageContent> {
  const { section, fields, reader } = list;
  const path = `/${section.toLowerCase()}`;
  const typed = view.query(...Object.keys(fields), 'cursor', 'limit');
  const top = [heading(section, list.tools?.(typed)), filterForm(view, path, fields, typed)];
  try {
    const { items, cursor } = await reader.find(parseFilter(typed));
    const noMatch = html`Nothing matches. ${view.link('Clear the filters', path)}`;
    const rows = await list.rows(items, Object.keys(typed).length > 0 ? noMatch : list.firstUse);
    const body = [
      top,
      html`<section class="card">${rows}</section>`,
      pager(view, path, typed, cursor),
    ];
    return { title: section, section, body };
  } catch (error) {
    if (!hasCode(error, 'INVALID_FILTER')) throw error;
    // With the form, so that the mistake can be mended in place.
    const complaint = html`<p class="notice bad" role="alert">${error.message}</p>`;
    return { title: section, section, status: 400, body: [top, complaint] };
  }
}

export function filterForm(
  view: View,
  path: string,
  fields: Record<string, FilterField>,
  typed: TypedFilter,
): Html {
  const entries = Object.entries(fields);
  const inputs = (rare: boolean): Html[] =>
    entries
      .filter(([, field]) => !!field.rare === rare)
      .map(([key, field]) => input(key, field, typed[key]));
  const rareInUse = entries.some(([key, { rare }]) => rare && typed[key]);
  return html`<form class="card filters" method="get" action="${view.url(path)}" role="search">
    <div class="fields">${inputs(false)}</div>
    ${
      inputs(true).length > 0 &&
      html`<details ${rareInUse && html`open`}>
        <summary>More filters</summary>
        <div class="fields">${inputs(true)}</div>
      </details>`
    }
    <div class="buttons">
      <button class="primary">Filter</button
      >${Object.keys(typed).length > 0 && view.link('Clear', path)}
    </div>
  </form>`;
}

function input(key: string, { label, hint, options }: FilterField, value = ''): Html {
  if (!options) {
    return html`<label
      >${label}<input
        name="${key}"
        value="${value}"
        placeholder="${hint}"
        spellcheck="false"
        autocapitalize="off"
    /></label>`;
  }
  const choices = [...new Set(['', ...options, value])].map(
    (option) =>
      html`<option value="${option}" ${option === value && html`selected`}>
        ${option || 'any'}
      </option>`,
  );
  return html`<label
    >${label}<select name="${key}">
      ${choices}
    </select></label
  >`;
}
