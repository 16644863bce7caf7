import { Router, urlencoded, type NextFunction, type Request, type Response } from 'express';
import { RequestSource, sourceOf, type RequestOptions } from '../express/request-meta';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { describeError } from '../sanitize/secrets';
import { refuseUnknown, requireConfig } from '../validation';
import { capturedTables } from './changes/tables';
import { press, PRESS_ROUTE } from './commands/press';
import { SECURITY_HEADERS } from './guards';
import { actionPage } from './pages/action';
import { actionChangesPage } from './pages/action-changes';
import { actionsPage, sendExport } from './pages/actions';
import { changePage } from './pages/change';
import { changesPage } from './pages/changes';
import { entitiesPage, entityListPage } from './pages/entities';
import { entityPage } from './pages/entity';
import { eventPage } from './pages/event';
import { eventsPage } from './pages/events';
import { jobPage, jobsPage } from './pages/jobs';
import { overviewPage } from './pages/overview';
import { previewPage } from './pages/preview';
import { processPage } from './pages/process';
import { processesPage } from './pages/processes';
import { explain, problem, send } from './responses';
import { ICON, STYLESHEET } from './style';
import { View, type Page } from './view';

export interface DashboardOptions {
  runtime: Runtime;
  /** Asked on every request. Anything but `true` refuses it. */
  authorize: (req: Request) => boolean | undefined | Promise<boolean | undefined>;
  /** Default true. False turns on the buttons. */
  readOnly?: boolean;
  /** Who pressed a button. By default as for `req.perform`, else `req.user?.id`. */
  actor?: RequestOptions['actor'];
}

const PAGES: Record<string, Page> = {
  '/': overviewPage,
  '/actions': actionsPage,
  '/actions/:id': actionPage,
  '/actions/:id/changes': actionChangesPage,
  '/actions/:id/preview': previewPage,
  '/changes': changesPage,
  '/changes/:id': changePage,
  '/processes': processesPage,
  '/processes/:id': processPage,
  '/events': eventsPage,
  '/events/:id': eventPage,
  '/entities': entitiesPage,
  '/entities/:name': entityListPage,
  '/entities/:name/:id': entityPage,
  '/jobs': jobsPage,
  '/jobs/:id': jobPage,
};

type Handler = (view: View, res: Response) => Promise<void>;

/**
 * Pages for finding out who changed what, and for undoing it.
 *
 * @example
 * app.use('/rdux', dashboard({ runtime, authorize: (req) => req.user?.role === 'admin' }));
 */
export function dashboard(
  options: DashboardOptions,
): (req: Express.Request, res: unknown, next: () => void) => void {
  const { runtime, authorize, readOnly, actor } = { ...options };
  requireConfig(
    typeof authorize === 'function',
    'The dashboard needs `authorize(req)`, which returns true for those who may see it.',
  );
  refuseUnknown(
    options,
    ['runtime', 'authorize', 'readOnly', 'actor'],
    'dashboard',
    'INVALID_CONFIG',
  );
  const engine = engineOf(runtime);
  const tablesFor = new WeakMap<Request, string[]>();
  const viewOf = (req: Request): View => {
    const source = new RequestSource(req, runtime, {
      ...sourceOf(req)?.options,
      ...(actor && { actor }),
    });
    return new View(source, readOnly !== false, tablesFor.get(req) ?? []);
  };
  // Express 4 does not catch a rejected promise.
  const handling = (handler: Handler) => (req: Request, res: Response, next: NextFunction) => {
    handler(viewOf(req), res).catch(next);
  };

  const router = Router();
  router.use(async (req, res, next) => {
    res.set(SECURITY_HEADERS);
    try {
      if ((await authorize(req)) === true) return next();
    } catch (error) {
      engine.core.log.error(`The dashboard's \`authorize\` threw: ${describeError(error).message}`);
    }
    res.status(403).type('text').send('You are not allowed to see this page.');
  });
  router.get(
    '/style.css',
    (_req, res) => void res.type('css').set('Cache-Control', 'private, no-cache').send(STYLESHEET),
  );
  router.get(
    '/icon.svg',
    (_req, res) => void res.type('svg').set('Cache-Control', 'private, no-cache').send(ICON),
  );
  router.use((req, _res, next) => {
    capturedTables(engine.core).then((tables) => {
      tablesFor.set(req, tables);
      next();
    }, next);
  });
  router.get('/actions/export', handling(sendExport));
  for (const [path, page] of Object.entries(PAGES)) {
    router.get(
      path,
      handling(async (view, res) => send(view, res, await page(view))),
    );
  }
  router.post(PRESS_ROUTE, urlencoded({ extended: false }), handling(press));
  router.use((req, res) => send(viewOf(req), res, problem(404, 'There is no such page.')));
  router.use((error: unknown, req: Request, res: Response, _next: NextFunction) => {
    if (res.headersSent) res.destroy();
    else send(viewOf(req), res, explain(viewOf(req), error));
  });
  return router as unknown as ReturnType<typeof dashboard>;
}
