// What a revert would do. Finding out takes the locks of a real one, so no other page asks.
import { loadAction } from '../../actions/table';
import { familyChanges } from '../../capture/read/around';
import type { Change } from '../../capture/read/present';
import { conflictsCard } from '../changes/conflicts';
import { maskChanges } from '../changes/masks';
import { changePath, diff, rowName } from '../changes/parts';
import { AMONG_MANY } from '../changes/values';
import { COMMANDS } from '../commands/all';
import { commandButton, withActionLinks, withoutOwnId } from '../commands/button';
import { card, heading } from '../components';
import { isUnasked } from '../guards';
import { html, type Content, type Html } from '../html';
import { problem } from '../responses';
import type { Page, PageContent, View } from '../view';
import { allChangesLink, firstChanges } from './action-changes';

const MOST_SHOWN = 25;
const UNDOING = { insert: 'Delete', update: 'Restore', delete: 'Bring back' };

export function previewLink(view: View, id: string): Html {
  return view.link('Preview the revert', `/actions/${id}/preview`);
}

export const previewPage: Page = async (view) => {
  if (view.readOnly) return problem(403, 'This dashboard is read-only.');
  const action = await loadAction(view.engine.core, view.param('id'));
  const { id, name } = action;
  const page = (...content: Content[]): PageContent => ({
    title: `Revert ${name}`,
    section: 'Actions',
    body: [heading(html`Revert ${view.link(name, `/actions/${id}`)}`), content],
  });
  if (isUnasked(view.req)) {
    const notice = html`<p class="notice">
      A preview locks the action's rows for a moment, so it starts only from here.
      ${previewLink(view, id)}
    </p>`;
    // A browser keeps no answer with this status for the click that it expects.
    return { ...page(notice), status: 403 };
  }

  const { ok, code, message, conflicts } = await view.runtime.checkRevert(id);
  if (!ok) {
    const reason = withActionLinks(view, withoutOwnId(message, id));
    return page(
      html`<p class="notice bad" role="alert"><strong>${code}</strong> ${reason}</p>`,
      await conflictsCard(view, conflicts),
    );
  }
  const button = await commandButton(view, COMMANDS.revert, { id });
  const form = html`<section class="card"><div class="commands">${button}</div></section>`;
  if (action.capture?.down !== 'auto') {
    return page(
      html`<p class="notice">
        Its own <code>down</code> decides what is put back. A preview does not run that, so it may
        still refuse.
      </p>`,
      form,
      await firstChanges(view, id),
    );
  }
  return page(
    html`<p class="notice good">
      Nothing stands in the way now. That is checked again when you revert.
    </p>`,
    form,
    await outlook(view, id),
  );
};

async function outlook(view: View, id: string): Promise<Content> {
  const { items, cursor } = await familyChanges(view.maskingCore, id, { limit: MOST_SHOWN });
  if (items.length === 0) return html`<p class="notice">It changed no captured row.</p>`;
  return [
    html`<h2>What will be put back</h2>`,
    (await maskChanges(view, items)).map((change) => undoing(view, change)),
    cursor && (await allChangesLink(view, id, items.length)),
  ];
}

function undoing(view: View, change: Change): Html {
  const { id, table, key, type, before, after } = change;
  return card(
    html`${UNDOING[type]} <code>${rowName(table, key)}</code>`,
    diff({ ...change, before: after, after: before }, AMONG_MANY, ['From', 'Back to']),
    view.link('History', changePath(id)),
  );
}
