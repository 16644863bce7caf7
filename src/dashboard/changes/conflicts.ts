import type { Change } from '../../capture/read/present';
import { hasCode, type Conflict } from '../../errors';
import { card, number, table } from '../components';
import { html, type Content } from '../html';
import type { View } from '../view';
import { maskForRow } from './masks';
import { author, authorsOf, changePath, rowName } from './parts';

const MOST_SHOWN = 50;
const LOOK_BACK = 10;

/** The rows in the way of a revert or a redo, each with its history and the action that put it there. */
export async function conflictsCard(view: View, all: readonly Conflict[]): Promise<Content> {
  if (all.length === 0) return undefined;
  const conflicts: (Conflict & { name: string; cause: Change | undefined })[] = [];
  for (const conflict of all.slice(0, MOST_SHOWN)) {
    const { table, key } = conflict;
    const mask = await maskForRow(view, table, key);
    conflicts.push({
      ...conflict,
      name: rowName(table, mask(key)),
      cause: await causeOf(view, conflict),
    });
  }
  const authors = await authorsOf(view, conflicts);
  return card(
    'Conflicts',
    table(
      conflicts,
      {
        Row: ({ name, cause }) => (cause ? view.link(name, changePath(cause.id)) : name),
        Column: ({ column }) =>
          column === undefined
            ? html`<span class="muted">the whole row</span>`
            : html`<code>${column}</code>`,
        'Caused by': ({ actionId, cause }) =>
          actionId || cause?.actionId === null
            ? author(view, authors, actionId)
            : html`<span class="muted">no known action</span>`,
      },
      '',
    ),
    all.length > MOST_SHOWN && `The first ${MOST_SHOWN} of ${number(all.length)}`,
  );
}

/** The latest change that fits. A row may have none, and one with a filtered key can't be looked up. */
async function causeOf(
  view: View,
  { table, key, column, actionId }: Conflict,
): Promise<Change | undefined> {
  try {
    const { items } = await view.runtime.changes.find({
      table,
      key,
      ...(actionId && { actionId }),
      limit: LOOK_BACK,
    });
    const fits = ({ before, after }: Change): boolean =>
      column === undefined || Object.hasOwn(after ?? before ?? {}, column);
    return items.find(fits) ?? items[0];
  } catch (error) {
    if (!hasCode(error, 'INVALID_FILTER')) throw error;
    return undefined;
  }
}
