import { pipeline } from 'node:stream/promises';
import type { Response } from 'express';
import { EXPORT_FORMATS, exportLines } from '../../history/export';
import { parseFilter } from '../../history/typed-filter';
import { ACTION_STATUSES, type ActionRecord } from '../../record';
import { requireFilter } from '../../sql/conditions';
import { actionBadge, actor, errorLine, preview, table, time } from '../components';
import { html, type Content, type Html } from '../html';
import { listPage, TIME_FIELDS } from '../list-page';
import type { Page, View } from '../view';

const FIELDS = {
  name: { label: 'Name', hint: 'task.create' },
  status: { label: 'Status', options: ACTION_STATUSES },
  actorId: { label: 'Actor' },
  resource: { label: 'Resource', hint: 'task#1' },
  ...TIME_FIELDS,
  requestId: { label: 'Request', rare: true },
  stream: { label: 'Stream', hint: 'text or JSON', rare: true },
  payload: { label: 'Payload has', hint: 'title=Write', rare: true },
  meta: { label: 'Meta has', hint: 'method=POST', rare: true },
  parentId: { label: 'Parent', rare: true },
  processId: { label: 'Process', rare: true },
};

export function actionRows(view: View, actions: ActionRecord[], whenEmpty: Content): Html {
  return table(
    actions,
    {
      Action: ({ id, name, parentId }) => [
        parentId && html`<span class="muted" title="Part of another action">↳ </span>`,
        view.link(name, `/actions/${id}`),
      ],
      Status: actionBadge,
      Actor: ({ meta }) => actor(view, meta),
      Detail: ({ error, payload }) => errorLine(error) ?? preview(view, payload),
      Time: ({ createdAt }) => time(createdAt),
    },
    whenEmpty,
  );
}

export const actionsPage: Page = (view) =>
  listPage(view, {
    section: 'Actions',
    fields: FIELDS,
    reader: view.runtime.actions,
    rows: (actions, whenEmpty) => actionRows(view, actions, whenEmpty),
    firstUse: html`No actions yet. Each <code>req.perform(action, payload)</code> is recorded here.`,
    tools: (typed) => {
      const links = EXPORT_FORMATS.map((format) =>
        view.link(`Export ${format.toUpperCase()}`, '/actions/export', {
          ...typed,
          cursor: null,
          limit: null,
          format,
        }),
      );
      return html`<nav class="tabs" aria-label="Export">${links}</nav>`;
    },
  });

export async function sendExport(view: View, res: Response): Promise<void> {
  const { format: asked = 'csv', ...typed } = view.query(...Object.keys(FIELDS), 'limit', 'format');
  const format = EXPORT_FORMATS.find((known) => known === asked);
  requireFilter(format, 'format', EXPORT_FORMATS.join(' or '));
  const filter = parseFilter(typed);
  // A bad filter must be answered before the download begins.
  await view.runtime.actions.find({ ...filter, limit: Math.min(filter.limit ?? 1, 1) });

  async function* masked(): AsyncGenerator<ActionRecord> {
    for await (const action of view.runtime.actions.iterate(filter)) {
      const parts = (['payload', 'result', 'meta', 'downPayload'] as const).map(
        (key): [string, unknown] => [key, view.withinAction(action.name).mask(action[key])],
      );
      yield { ...action, ...Object.fromEntries(parts) };
    }
  }
  res.attachment(`actions.${format}`).type(format === 'csv' ? 'text/csv' : 'application/x-ndjson');
  await pipeline(exportLines(masked(), format), res);
}
