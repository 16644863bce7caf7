import { actionsTable, loadAction, type StoredAction } from '../../actions/table';
import { eventsReader } from '../../entities/reader';
import { processesTable } from '../../processes/table';
import type { ActionRecord } from '../../record';
import { FILTERED } from '../../sanitize/secrets';
import { parseId } from '../../sql/ids';
import { findById } from '../../sql/table';
import { isObject } from '../../validation';
import { COMMANDS } from '../commands/all';
import { commandButton } from '../commands/button';
import {
  actionBadge,
  actor,
  card,
  changesTable,
  errorBox,
  facts,
  heading,
  idLink,
  json,
  time,
} from '../components';
import { html, type Content, type Html } from '../html';
import type { Page, View } from '../view';
import { firstChanges } from './action-changes';
import { actionRows } from './actions';
import { eventRows } from './events';
import { previewLink } from './preview';

const MOST_SHOWN = 100;
const CANCEL = 'rdux.cancel';

export const actionPage: Page = async (outer) => {
  const { runtime, engine } = outer;
  const action = await loadAction(engine.core, outer.param('id'));
  const view = await viewWithin(outer, action);
  const { id, meta, createdAt, finishedAt, status } = action;
  const related = { order: 'oldest', limit: MOST_SHOWN } as const;
  const [captured, children, followers, events, jobs, ...commands] = await Promise.all([
    firstChanges(outer, id),
    tree(view, id, { left: MOST_SHOWN }),
    runtime.actions.find({ ...related, originId: id }),
    eventsReader(engine.catalog, { asStored: true }).find({ ...related, actionId: id }),
    runtime.jobs.find({ actionId: id, name: action.name }),
    commandButton(view, COMMANDS.revert, { id }, action.capture && previewLink(view, id)),
    commandButton(view, COMMANDS.retry, { id }),
    commandButton(view, COMMANDS.cancelAction, { id }),
  ]);
  const job = jobs.items.find(({ kind }) => kind === 'action');
  const cancels = followers.items.filter(({ name }) => name === CANCEL);
  const repeats = followers.items.filter(({ name }) => name !== CANCEL);
  const isCancelled = status === 'cancelled';
  const { changes, result } = splitResult(action.result);
  const reason: unknown = meta.reason;

  const body = html`${heading(action.name, actionBadge(action))}
    ${action.erasedAt && html`<p class="notice">Its content was erased on ${time(action.erasedAt)}.</p>`}
    ${status === 'pending' && action.processId && html`<p class="notice">This signal runs when its process comes to it.</p>`}
    ${errorBox(action.error)}
    <section class="card">
      ${facts({
        Actor: actor(view, meta) ?? html`<span class="muted">none</span>`,
        [status === 'pending' || isCancelled ? 'Created' : 'Started']: time(createdAt),
        Due: job?.status === 'pending' && time(job.runAt),
        Cancelled: isCancelled && time(finishedAt),
        Took: !isCancelled && finishedAt && `${finishedAt.getTime() - createdAt.getTime()} ms`,
        Reverted: time(action.revertedAt),
        Reason: typeof reason === 'string' && reason,
        Request:
          action.requestId &&
          view.link(action.requestId, '/actions', { requestId: action.requestId }),
        Stream: action.streamKey && streamLink(view, meta.stream),
        'Part of': idLink(view, 'actions', action.parentId),
        ...subjects(view, action),
        Job: job && idLink(view, 'jobs', job.id),
        Id: html`<code>${id}</code>`,
      })}
      <div class="commands">${commands}</div>
    </section>
    ${captured}
    ${Object.entries(changes).map(([resource, columns]) =>
      card(
        html`Changes to <code>${resource}</code>`,
        changesTable(beforeAndAfter(view, columns)),
        view.link('History', '/actions', { resource }),
      ),
    )}
    ${children && card('Children', children, view.link('As a list', '/actions', { parentId: id }))}
    ${repeats.length > 0 && card('Reverts and retries', actionRows(view, repeats, ''))}
    ${cancels.length > 0 && card('Cancelled by', actionRows(view, cancels, ''))}
    ${events.items.length > 0 && card('Events', eventRows(view, events.items, ''), events.cursor && view.link('All', '/events', { actionId: id }))}
    <div class="columns">
      ${card('Payload', json(view, action.payload, 'No payload.'))}
      ${card('Result', json(view, result, 'Nothing was stored as its result.'))}
      ${card('Meta', json(view, meta, ''))}
      ${!undoesItself(view, action) && card('Down payload', json(view, action.downPayload, 'None, so there is nothing to undo it with.'))}
    </div>`;
  return { title: action.name, section: 'Actions', body };
};

/** Captured changes undo an action, its parts and its revert, and none of those needs a down payload. */
function undoesItself({ engine, capturedTables }: View, action: StoredAction): boolean {
  const { name, kind, capture, parentId } = action;
  if (action.downPayload !== null) return false;
  if (capture?.down === 'auto' || engine.core.actions.find(name)?.down === 'auto') return true;
  return capturedTables.length > 0 && (kind === 'revert' || parentId !== null);
}

/** An action is spared what its parents and its process spare. */
async function viewWithin(view: View, action: StoredAction): Promise<View> {
  const { core, processes } = view.engine;
  const parent = await findById(core.database, actionsTable, action.parentId);
  const process = await findById(core.database, processesTable, action.processId);
  const around = parent ? await viewWithin(view, parent) : view;
  return around
    .within(process ? processes.find(process.name) : undefined)
    .withinAction(action.name);
}

/** What the record follows from, or acts on. */
function subjects(view: View, action: StoredAction): Record<string, Content> {
  const { kind, name } = action;
  const origin = idLink(view, 'actions', action.originId);
  const process = idLink(view, 'processes', action.processId);
  if (kind === 'system' && name === CANCEL)
    return { 'Cancels action': origin, 'Cancels process': process };
  if (kind === 'system' && name === 'rdux.skip' && isObject(action.payload)) {
    const { consumer, eventId } = action.payload;
    return {
      'Skips event': idLink(view, 'events', parseId(eventId) ?? null),
      Consumer: typeof consumer === 'string' && consumer,
    };
  }
  return { Process: process, [kind === 'revert' ? 'Reverts' : 'Retry of']: origin };
}

function streamLink(view: View, stream: unknown): Content {
  const text = JSON.stringify(view.maskStream(stream));
  return (
    text !== 'null' &&
    view.link(typeof stream === 'string' ? stream : text, '/actions', { stream: text })
  );
}

/** What `ctx.track` stored is shown as tables. A result of the app's own stays as it is. */
function splitResult(stored: unknown): { changes: Record<string, unknown>; result: unknown } {
  if (!isObject(stored) || !isObject(stored.changes) || !isObject(stored.relations)) {
    return { changes: {}, result: stored };
  }
  const own = Object.entries(stored).filter(([key]) => key !== 'changes' && key !== 'relations');
  return { changes: stored.changes, result: own.length > 0 ? Object.fromEntries(own) : null };
}

function beforeAndAfter(view: View, columns: unknown): [string, unknown, unknown][] {
  const pairs = Object.entries(isObject(columns) ? columns : {});
  // Each side is masked as the row that it was.
  const [before = {}, after = {}] = [0, 1].map((side) =>
    view.mask(
      Object.fromEntries(
        pairs.map(([column, pair]) => [
          column,
          Array.isArray(pair) ? (pair[side] as unknown) : FILTERED,
        ]),
      ),
    ),
  );
  return pairs.map(([column]) => [column, before[column], after[column]]);
}

async function tree(
  view: View,
  parentId: string,
  budget: { left: number },
): Promise<Html | undefined> {
  if (budget.left <= 0) return undefined;
  const { items, cursor } = await view.runtime.actions.find({
    parentId,
    order: 'oldest',
    limit: budget.left,
  });
  if (items.length === 0) return undefined;
  budget.left -= items.length;
  const branches: Html[] = [];
  for (const child of items) branches.push(branch(view, child, await tree(view, child.id, budget)));
  return html`<ul class="tree">
    ${branches}${cursor && html`<li>${view.link('More…', '/actions', { parentId })}</li>`}
  </ul>`;
}

function branch(view: View, child: ActionRecord, below: Content): Html {
  return html`<li>
    ${view.link(child.name, `/actions/${child.id}`)} ${actionBadge(child)}${below}
  </li>`;
}
