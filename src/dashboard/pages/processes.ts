import { findWithStanding, type Standing } from '../../processes/standing';
import { PROCESS_STATUSES, type ProcessRecord } from '../../processes/types';
import { actor, badge, errorLine, table, time } from '../components';
import { html, type Content, type Html } from '../html';
import { TIME_FIELDS, listPage } from '../list-page';
import type { Page } from '../view';

export function standingText({ text, time: when }: Standing): Content {
  return [text, when && [' ', time(when)]];
}

function progress({ steps }: ProcessRecord): Html {
  const done = steps.filter(({ status }) => status === 'ok' || status === 'skipped').length;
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
    reader: { find: (filter) => findWithStanding(view.engine.core, filter) },
    firstUse: html`No processes yet. <code>runtime.start(process, payload)</code> begins one.`,
    rows: (processes, whenEmpty) =>
      table(
        processes,
        {
          Process: ({ record }) => view.link(record.name, `/processes/${record.id}`),
          Status: ({ record }) => badge(record.status),
          Steps: ({ record }) => progress(record),
          Detail: ({ record, standing }) => [
            standing &&
              html`<div>${standingText(standing)} ${standing.isOverdue && badge('overdue')}</div>`,
            errorLine(record.error),
          ],
          Actor: ({ record }) => actor(view, record.meta, 'processes'),
          Started: ({ record }) => time(record.createdAt),
        },
        whenEmpty,
      ),
  });
