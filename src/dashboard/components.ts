import type { TypedFilter } from '../history/typed-filter';
import type { ActionRecord, Meta, StoredError } from '../record';
import { causesOf, withCauses } from '../sanitize/stored-error';
import { html, type Content, type Html } from './html';
import type { View } from './view';

// A browser struggles with megabytes in one block. The export has the whole value.
const LONGEST_JSON = 50_000;

export function heading(title: Content, ...beside: Content[]): Html {
  return html`<div class="heading">
    <h1>${title}</h1>
    ${beside}
  </div>`;
}

export function card(title: Content, body: Content, aside?: Content): Html {
  return html`<section class="card">
    <header>
      <h2>${title}</h2>
      ${aside}
    </header>
    ${body}
  </section>`;
}

export function empty(text: Content): Html {
  return html`<p class="empty">${text}</p>`;
}

export function badge(status: string): Html {
  return html`<span class="badge ${status}">${status.replace('_', ' ')}</span>`;
}

export function actionBadge({ status, revertedAt }: ActionRecord): Html {
  return badge(revertedAt ? 'reverted' : status);
}

export function time(date: Date | null): Content {
  const iso = date?.toISOString();
  return (
    iso && html`<time datetime="${iso}" title="${iso}">${iso.slice(0, 19).replace('T', ' ')}</time>`
  );
}

export function number(count: number): string {
  return count.toLocaleString('en');
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** The end of an id, since ids made close in time begin alike. */
export function idLink(view: View, section: string, id: string | null): Content {
  return id && view.link(html`<code>${id.slice(-8)}</code>`, `/${section}/${id}`);
}

export function actor(view: View, { actorId }: Meta, section = 'actions'): Content {
  if (actorId === undefined || actorId === null) return undefined;
  return view.link(shortened(String(actorId), 40), `/${section}`, { actorId });
}

export function json(view: View, value: unknown, whenAbsent: string): Html {
  if (value === null || value === undefined) return empty(whenAbsent);
  const text = shortened(JSON.stringify(view.mask(value), null, 2), LONGEST_JSON);
  return html`<pre tabindex="0">${text}</pre>`;
}

export function preview(view: View, value: unknown): Content {
  return (
    value !== null &&
    html`<code class="preview">${shortened(JSON.stringify(view.mask(value)), 90)}</code>`
  );
}

export function errorBox(error: StoredError | null): Content {
  if (!error) return undefined;
  const line = ({ code, name, message }: StoredError): Html =>
    html`<strong>${code ?? name}</strong> ${message}`;
  const causes = causesOf(error).map((cause) => html`<br />Caused by ${line(cause)}`);
  return html`<p class="notice bad">${line(error)}${causes}</p>`;
}

/** For a table's cell. */
export function errorLine(error: StoredError | null): Content {
  return (
    error && [
      error.code === 'TIMED_OUT' && [badge('timed_out'), ' '],
      html`<span class="wrong">${shortened(withCauses(error), 90)}</span>`,
    ]
  );
}

export function facts(entries: Record<string, Content>): Html {
  const present = Object.entries(entries).filter(([, value]) => value || value === 0);
  return html`<dl class="facts">
    ${present.map(
      ([term, value]) =>
        html`<div>
          <dt>${term}</dt>
          <dd>${value}</dd>
        </div>`,
    )}
  </dl>`;
}

/** Each cell carries its column's name, which a narrow screen shows in place of the header. */
export function table<Item>(
  items: readonly Item[],
  columns: Record<string, (item: Item) => Content>,
  whenEmpty: Content,
): Html {
  if (items.length === 0) return empty(whenEmpty);
  const entries = Object.entries(columns);
  const row = (item: Item): Html =>
    html`<tr>
      ${entries.map(([name, cell]) => html`<td data-label="${name}">${cell(item)}</td>`)}
    </tr>`;
  return html`<table>
    <thead>
      <tr>
        ${entries.map(([name]) => html`<th scope="col">${name}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${items.map(row)}
    </tbody>
  </table>`;
}

export function valueCell(value: unknown): Html {
  if (value === null || value === undefined) return html`<span class="muted">null</span>`;
  return html`${shortened(typeof value === 'string' ? value : JSON.stringify(value), 2000)}`;
}

export function changesTable(changes: [column: string, before: unknown, after: unknown][]): Html {
  return table(
    changes,
    {
      Column: ([column]) => html`<code>${column}</code>`,
      Before: ([, before]) =>
        before === null ? valueCell(null) : html`<del>${valueCell(before)}</del>`,
      After: ([, , after]) => html`<ins>${valueCell(after)}</ins>`,
    },
    'No column changed.',
  );
}

export function pager(
  view: View,
  path: string,
  typed: TypedFilter,
  next: string | null,
  [back, on] = ['← Newest', 'Older →'],
): Content {
  const { cursor, ...filter } = typed;
  if (!cursor && !next) return undefined;
  return html`<nav class="pager" aria-label="Pages">
    ${cursor && view.link(back, path, filter)}
    ${next && view.link(on, path, { ...filter, cursor: next })}
  </nav>`;
}
