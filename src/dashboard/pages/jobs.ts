import { JOB_STATUSES } from '../../jobs/table';
import { COMMANDS } from '../commands/all';
import { commandButton } from '../commands/button';
import { badge, errorBox, errorLine, facts, heading, idLink, table, time } from '../components';
import { html } from '../html';
import { listPage, TIME_FIELDS } from '../list-page';
import { found, type Page } from '../view';

export const jobsPage: Page = (view) =>
  listPage(view, {
    section: 'Jobs',
    fields: {
      name: { label: 'Name' },
      status: { label: 'Status', options: JOB_STATUSES },
      ...TIME_FIELDS,
    },
    reader: view.runtime.jobs,
    firstUse: html`No jobs yet. Reactors and <code>runtime.enqueue</code> make them.`,
    rows: (jobs, whenEmpty) =>
      table(
        jobs,
        {
          Job: ({ id, name }) => view.link(name, `/jobs/${id}`),
          Status: ({ status }) => badge(status),
          Attempts: ({ attempts, maxAttempts }) => `${attempts} of ${maxAttempts}`,
          'Last error': ({ error }) => errorLine(error),
          Created: ({ createdAt }) => time(createdAt),
        },
        whenEmpty,
      ),
  });

export const jobPage: Page = async (view) => {
  const job = found(await view.runtime.jobs.get(view.param('id')), 'job');
  const action =
    job.kind === 'action' && job.actionId ? await view.runtime.actions.get(job.actionId) : null;
  const commands = [
    await commandButton(view, COMMANDS.retryJob, { id: job.id }),
    action &&
      (await commandButton(view, COMMANDS.cancelAction, { id: action.id }, 'Cancels its action.')),
  ];
  const body = html`${heading(job.name, badge(job.status))}
    ${action?.status === 'cancelled' && html`<p class="notice">Its action was cancelled.</p>`}
    ${errorBox(job.error)}
    <section class="card">
      ${facts({
        Kind: job.kind === 'action' ? 'enqueued action' : 'reactor',
        Attempts: `${job.attempts} of ${job.maxAttempts}`,
        Action: idLink(view, 'actions', job.actionId),
        Event: idLink(view, 'events', job.eventId),
        Created: time(job.createdAt),
        Due: job.status === 'pending' && time(job.runAt),
        Finished: time(job.finishedAt),
        Id: html`<code>${job.id}</code>`,
      })}
      <div class="commands">${commands}</div>
    </section>`;
  return { title: job.name, section: 'Jobs', body };
};
