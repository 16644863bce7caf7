import { html, type Html } from './html';
import type { PageContent, Section, View } from './view';

const SECTIONS: Record<Section, string> = {
  Overview: '/',
  Actions: '/actions',
  Changes: '/changes',
  Processes: '/processes',
  Events: '/events',
  Entities: '/entities',
  Jobs: '/jobs',
};

export function layout(view: View, { title, section, body }: PageContent): Html {
  const links = Object.entries(SECTIONS)
    .filter(([name]) => name !== 'Changes' || view.capturedTables.length > 0)
    .map(
      ([name, path]) =>
        html`<a href="${view.url(path)}" aria-current="${name === section ? 'page' : 'false'}"
          >${name}</a
        >`,
    );
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <meta name="color-scheme" content="light dark" />
        <title>${title} · rdux</title>
        <link rel="stylesheet" href="${view.url('/style.css')}" />
        <link rel="icon" href="${view.url('/icon.svg')}" />
      </head>
      <body>
        <a class="skip" href="#main">Skip to content</a>
        <header class="top">
          <a class="brand" href="${view.url('/')}"
            ><img src="${view.url('/icon.svg')}" alt="" />rdux</a
          >
          <nav aria-label="Sections">${links}</nav>
          ${view.readOnly && html`<span class="badge">read-only</span>`}
        </header>
        <main id="main">${body}</main>
        <footer>Times are in UTC.</footer>
      </body>
    </html>`;
}
