import type { Response } from 'express';
import { RduxError } from '../errors';
import { describeError } from '../sanitize/secrets';
import { heading } from './components';
import { html } from './html';
import { layout } from './layout';
import type { PageContent, View } from './view';

export function send(view: View, res: Response, page: PageContent): void {
  res
    .status(page.status ?? 200)
    .type('html')
    .send(layout(view, page).markup);
}

export function problem(status: number, message: string, more?: PageContent['body']): PageContent {
  const title =
    status === 404 ? 'Not found' : status < 500 ? "That can't be done" : 'Something went wrong';
  return {
    title,
    status,
    body: [heading(title), html`<p class="notice bad" role="alert">${message} ${more}</p>`],
  };
}

export function explain(view: View, error: unknown): PageContent {
  if (error instanceof RduxError) return problem(error.status, error.message);
  const { status } = (error ?? {}) as { status?: unknown };
  // From Express: a malformed address or form.
  if (status === 400 || status === 413) return problem(status, 'The request could not be read.');
  if (view.req.method === 'POST') {
    // The app's error may quote a secret. Its record has the message filtered.
    return problem(
      500,
      "The app's code threw an error.",
      view.link('See the latest failures.', '/actions', { status: 'failed' }),
    );
  }
  view.engine.core.log.error(`A dashboard page failed: ${describeError(error).message}`);
  return problem(500, "The page could not be made. The server's log says why.");
}
