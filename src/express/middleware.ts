import type { NextFunction, Request, Response } from 'express';
import type { Perform } from '../actions/types';
import { performCall } from '../runtime/calls';
import { createRdux, engineOf } from '../runtime/create';
import type { RduxOptions } from '../runtime/options';
import type { Runtime } from '../runtime/types';
import { requireConfig } from '../validation';
import { keepContextInListeners } from './listeners';
import { RequestSource, SOURCE, type RequestOptions } from './request-meta';

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- how Express's types are extended
  namespace Express {
    interface Request {
      perform: Perform;
      /** The runtime, with this request's meta filled in. */
      readonly rdux: Runtime;
    }
  }
}

export type MiddlewareOptions = RequestOptions & (RduxOptions | { runtime: Runtime });

export interface Middleware {
  (req: Express.Request, res: unknown, next: () => void): void;
  readonly runtime: Runtime;
}

type Extended = Request & { [SOURCE]: RequestSource };

// Shared by all requests, which keeps each one cheap.
const PROPERTIES: PropertyDescriptorMap & ThisType<Extended> = {
  rdux: {
    configurable: true,
    get(this: Extended) {
      return this[SOURCE].boundRuntime;
    },
  },
  params: {
    configurable: true,
    enumerable: true,
    get(this: Extended) {
      return this[SOURCE].params;
    },
    set(this: Extended, params: unknown) {
      this[SOURCE].setParams(params);
    },
  },
};

/**
 * Middleware that gives each request `req.perform` and `req.rdux`.
 *
 * @example
 * app.use(express.json(), rdux());
 * app.post('/tasks', async (req, res) => res.json(await req.perform(createTask, req.body)));
 */
export function rdux(options: MiddlewareOptions = {}): Middleware {
  requireConfig(
    !('originalUrl' in options),
    'Call it first: `app.use(rdux())`, not `app.use(rdux)`.',
  );
  requireConfig(typeof options === 'object', 'The options must be an object, such as `{ knex }`.');
  const { actor, meta, ...rest } = options;
  requireConfig(
    [actor, meta].every((option) => option === undefined || typeof option === 'function'),
    '`actor` and `meta` must be functions of the request.',
  );
  requireConfig(
    !('runtime' in rest) || Object.keys(rest).length === 1,
    'Beside `runtime`, only `actor` and `meta` can be set. Give the others to `createRdux`.',
  );
  const runtime = 'runtime' in rest ? rest.runtime : createRdux(rest);
  const engine = engineOf(runtime);

  const middleware = (req: Extended, _res: Response, next: NextFunction): void => {
    const source = new RequestSource(req, runtime, options);
    req[SOURCE] = source;
    req.perform = ((...args: unknown[]) => performCall(engine, { source }, args)) as Perform;
    Object.defineProperties(req, PROPERTIES);
    keepContextInListeners(req);
    next();
  };
  return Object.assign(middleware, { runtime }) as unknown as Middleware;
}
