import { withStanding } from '../../processes/standing';
import { processesTable, type StoredProcess } from '../../processes/table';
import type { StepRecord } from '../../processes/types';
import { findById } from '../../sql/table';
import { COMMANDS } from '../commands/all';
import { commandButton } from '../commands/button';
import { cancelUndoes } from '../commands/cancel';
import { RESUME_PRESSED } from '../commands/repair';
import { actor, badge, card, errorBox, facts, heading, json, preview, time } from '../components';
import { html, type Content, type Html } from '../html';
import { found, type Page, type View } from '../view';
import { actionRows } from './actions';
import { standingText } from './processes';

const MOST_SHOWN = 200;

export const processPage: Page = async (outer) => {
  const { actions } = outer.runtime;
  const { core, processes } = outer.engine;
  const stored = found(await findById(core.database, processesTable, outer.param('id')), 'process');
  const view = outer.within(processes.find(stored.name));
  const { record: process, standing } = withStanding(stored);
  const { id, name, meta } = process;
  const own = { processId: id, order: 'oldest', limit: MOST_SHOWN } as const;
  const [steps, signals, presses, commands] = await Promise.all([
    actions.find(own),
    actions.find({ ...own, status: 'pending' }),
    actions.find({ name: RESUME_PRESSED, payload: { id }, since: process.createdAt }),
    buttons(view, stored),
  ]);
  const attempts = [...steps.items, ...presses.items]
    .filter(({ status }) => status !== 'pending')
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  const overdue =
    standing?.isOverdue && 'That time has passed. Is a worker running that has it registered?';

  const body = html`${heading(name, badge(process.status))}
    ${stored.erasedAt && html`<p class="notice">Its content was erased on ${time(stored.erasedAt)}.</p>`}
    ${standing && html`<p class="notice">${standingText(standing)}. ${overdue}</p>`}
    ${errorBox(process.error)}
    <section class="card">
      ${facts({
        Actor: actor(view, meta, 'processes'),
        Started: time(process.createdAt),
        Finished: time(process.finishedAt),
        Id: html`<code>${id}</code>`,
      })}
      <div class="commands">${commands}</div>
    </section>
    ${card(
      'Steps',
      html`<ol class="timeline">
        ${process.steps.map((step) => stepItem(view, step))}
      </ol>`,
    )}
    ${signals.items.length > 0 && card('Signals that came early', actionRows(view, signals.items, ''))}
    ${card(
      'Every attempt',
      actionRows(view, attempts, 'No step has been performed.'),
      steps.cursor && view.link('All', '/actions', { processId: id }),
    )}
    <div class="columns">
      ${card('Payload', json(view, process.payload, 'No payload.'))}
      ${card('Meta', json(view, meta, ''))}
    </div>`;
  return { title: name, section: 'Processes', body };
};

function stepItem(view: View, { name, status, actionId, val }: StepRecord): Html {
  return html`<li class="${status}">
    <div>${actionId ? view.link(name, `/actions/${actionId}`) : name} ${badge(status)}</div>
    ${preview(view.withinAction(name), val)}
  </li>`;
}

async function buttons(view: View, process: StoredProcess): Promise<Content> {
  const target = { id: process.id };
  const undoes = cancelUndoes(view.engine, process);
  const leaves = 'Ends it, and leaves its finished steps as they are.';
  const effect =
    undoes === undefined
      ? 'Ends it, and undoes its finished steps if it compensates.'
      : undoes
        ? 'Ends it, and undoes its finished steps.'
        : leaves;
  return [
    await commandButton(view, COMMANDS.resume, target),
    await commandButton(view, COMMANDS.cancelProcess, target, effect),
    // Where nothing would be undone, the two are the same.
    undoes !== false && (await commandButton(view, COMMANDS.giveUpProcess, target, leaves)),
  ];
}
