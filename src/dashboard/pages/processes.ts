import { PROCESS_STATUSES, type ProcessRecord } from '../../processes/types';
import { COMMANDS, RESUME_PRESSED, commandButton } from '../commands';
import {
  actor,
  badge,
  card,
  errorBox,
  facts,
  heading,
  json,
  preview,
  table,
  time,
} from '../components';
import { html, type Html } from '../html';
import { TIME_FIELDS, listPage } from '../list-page';
import { found, type Page } from '../view';
import { actionRows } from './actions';

function progress({ steps }: ProcessRecord): Html {
  const done = steps.filter(({ status }) => status === 'ok').length;
  const dots = steps.map(
    ({ name, status }) => html`<i class="${status}" title="${name}: ${status}"></i>`,
  );
  return html`<span class="dots">${dots} ${done} of ${steps.length}</span>`;
}

export const processesPage: Page = (view) =>
  listPage(view, {
    section: 'Processes',
    fields: {
      name: { label: 'Name' },
      status: { label: 'Status', options: PROCESS_STATUSES },
      actorId: { label: 'Actor' },
      payload: { label: 'Payload has', hint: 'plan=team' },
      ...TIME_FIELDS,
    },
    reader: view.runtime.processes,
    firstUse: html`No processes yet. <code>runtime.start(process, payload)</code> begins one.`,
    rows: (processes, whenEmpty) =>
      table(
        processes,
        {
          Process: ({ id, name }) => view.link(name, `/processes/${id}`),
          Status: ({ status }) => badge(status),
          Steps: progress,
          Actor: ({ meta }) => actor(view, meta, 'processes'),
          Started: ({ createdAt }) => time(createdAt),
        },
        whenEmpty,
      ),
  });

export const processPage: Page = async (view) => {
  const process = found(await view.runtime.processes.get(view.param('id')), 'process');
  const { id, name, meta } = process;
  const { items } = await view.runtime.actions.find({ processId: id, order: 'oldest', limit: 200 });
  const presses = await view.runtime.actions.find({
    name: RESUME_PRESSED,
    payload: { id },
    since: process.createdAt,
  });
  const attempts = [...items, ...presses.items].sort((a, b) => (a.id < b.id ? -1 : 1));
  const steps = process.steps.map(
    (step) =>
      html`<li class="${step.status}">
        <div>
          ${step.actionId ? view.link(step.name, `/actions/${step.actionId}`) : step.name}
          ${badge(step.status)}
        </div>
        ${preview(view, step.val)}
      </li>`,
  );
  const body = html`${heading(name, badge(process.status))} ${errorBox(process.error)}
    <section class="card">
      ${facts({
        Actor: actor(view, meta, 'processes'),
        Started: time(process.createdAt),
        Finished: time(process.finishedAt),
        Id: html`<code>${id}</code>`,
      })}
      <div class="commands">${await commandButton(view, COMMANDS.resume, id)}</div>
    </section>
    ${card(
      'Steps',
      html`<ol class="timeline">
        ${steps}
      </ol>`,
    )}
    ${card('Every attempt', actionRows(view, attempts, 'No step has been performed.'))}
    <div class="columns">
      ${card('Payload', json(view, process.payload, 'No payload.'))}
      ${card('Meta', json(view, meta, ''))}
    </div>`;
  return { title: name, section: 'Processes', body };
};
