import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import type { Request } from 'express';
import type { Core } from '../actions/core';
import type { Meta } from '../record';
import { engineOf, runtimeFor } from '../runtime/create';
import type { Source } from '../runtime/enter';
import type { Runtime } from '../runtime/types';
import type { Filter } from '../sanitize/filter';
import { scrubUrl } from '../sanitize/meta';
import { sanitize } from '../sanitize/sanitize';
import { describeError, Secrets } from '../sanitize/secrets';
import { isTextual } from '../sql/conditions';
import { isObject, isPlainObject } from '../validation';

export interface RequestOptions {
  /** Called at each `perform`, so authentication may be mounted later. Default `req.user?.id`. */
  actor?: (req: Request) => string | number | bigint | null | undefined;
  /** Adds to the request's meta, and overrides it. */
  meta?: (req: Request) => Meta | undefined;
}

const LONGEST_TEXT = 1024;
const LONGEST_ID = 255;
const PARAMS = ['params'];

/** Where the middleware leaves a request's source. */
export const SOURCE = Symbol('rdux');

export function sourceOf(req: Request): RequestSource | undefined {
  return (req as { [SOURCE]?: RequestSource })[SOURCE];
}

/** One request, as the cause of calls to a runtime. */
export class RequestSource implements Source {
  /** Those of each router on the way. Express drops them as it goes down, but the path keeps them. */
  private readonly routeParams: unknown[];
  private madeId: string | undefined;
  private bound: Runtime | undefined;

  constructor(
    readonly request: Request,
    private readonly runtime: Runtime,
    readonly options: RequestOptions,
  ) {
    this.routeParams = [...(sourceOf(request)?.routeParams ?? [])];
    this.setParams(request.params);
  }

  get params(): unknown {
    return this.routeParams.at(-1);
  }

  setParams(params: unknown): void {
    // `app.param` may change them in place, and the path has them as they came.
    if (isObject(params) && Object.keys(params).length > 0) this.routeParams.push({ ...params });
    this.routeParams.push(params);
  }

  get boundRuntime(): Runtime {
    return (this.bound ??= runtimeFor(this.runtime, this));
  }

  private get core(): Core {
    return engineOf(this.runtime).core;
  }

  meta(filter: Filter, secrets: Secrets): Meta {
    const { request: req, options } = this;
    const { id, user } = req as { id?: unknown; user?: { id?: unknown } | null };
    const requestId = isTextual(id)
      ? String(id)
      : req.get('x-request-id') || (this.madeId ??= randomUUID());
    const actor = this.guarded('actor(req)', () => (options.actor ? options.actor(req) : user?.id));

    // Only a route's own parameters are sure to be in the path. If any value that a client calls a
    // secret were taken out, it could blank its own trail.
    const inPath = new Secrets();
    for (const params of this.routeParams) {
      for (const into of [inPath, secrets]) sanitize(params, { filter, secrets: into, at: PARAMS });
    }
    const url = (text = ''): string =>
      scrubUrl(text.replace(/[?#].*$/s, '').replace(/\/\/[^/]*@/, '//'), inPath);
    const copy = (params: unknown, inQuery = false): unknown =>
      sanitize(params, { filter, secrets, inQuery, at: PARAMS }).value;
    const meta = {
      requestId: requestId.slice(0, LONGEST_ID),
      // eslint-disable-next-line @typescript-eslint/no-base-to-string -- id classes have `toString`
      ...(actor !== undefined && actor !== null && { actorId: String(actor) }),
      ip: this.guarded('req.ip', () => req.ip),
      userAgent: req.get('user-agent'),
      referer: url(req.get('referer')) || undefined,
      method: req.method,
      path: url(req.originalUrl),
      params: {
        ...(copy(
          this.guarded('req.query', () => req.query),
          true,
        ) as object),
        // A wildcard parameter repeats the path, with any secret in it.
        ...(mapText(copy(req.params), (text) => inPath.scrub(text)) as object),
      },
    };
    const own = this.guarded('meta(req)', () => options.meta?.(req));
    // The app's own part is filtered when it is stored. Its stream must be kept whole.
    return {
      ...(mapText({ ...meta, ...own }, cut) as Meta),
      ...(own?.stream !== undefined && { stream: own.stream }),
    };
  }

  private guarded<T>(what: string, read: () => T): T | undefined {
    try {
      const value = read();
      if (!types.isPromise(value)) return value;
      value.catch(() => undefined);
      throw new Error('it returned a promise');
    } catch (error) {
      this.core.log.warn(`${what} is left out of the meta: ${describeError(error).message}`);
      return undefined;
    }
  }
}

function cut(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1).toWellFormed()}…` : text;
}

function mapText(value: unknown, change: (text: string) => string, depth = 0): unknown {
  if (typeof value === 'string') return change(value);
  if (depth > 10) return value;
  if (Array.isArray(value)) return value.map((item) => mapText(item, change, depth + 1));
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, mapText(item, change, depth + 1)]),
  );
}
