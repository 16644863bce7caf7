import type { Request } from 'express';
import type { Core } from '../actions/core';
import { RduxError } from '../errors';
import type { RequestSource } from '../express/request-meta';
import type { TypedFilter } from '../history/typed-filter';
import { engineOf } from '../runtime/create';
import type { Engine } from '../runtime/engine';
import type { Runtime } from '../runtime/types';
import type { Filter, FilterSettings } from '../sanitize/filter';
import { sanitize } from '../sanitize/sanitize';
import { requireFilter } from '../sql/conditions';
import { html, type Content, type Html } from './html';

export type Section =
  'Overview' | 'Actions' | 'Changes' | 'Processes' | 'Events' | 'Entities' | 'Jobs';

export interface PageContent {
  title: string;
  section?: Section;
  status?: number;
  body: Content;
}

export type Page = (view: View) => Promise<PageContent>;

type Query = Record<string, string | number | null | undefined>;

/** What a page needs for one request. */
export class View {
  readonly req: Request;
  /** With the request's meta filled in. */
  readonly runtime: Runtime;
  readonly engine: Engine;

  constructor(
    readonly source: RequestSource,
    readonly readOnly: boolean,
    /** None where the app captures nothing. */
    readonly capturedTables: readonly string[],
    private readonly definitions: readonly (FilterSettings | undefined)[] = [],
  ) {
    this.req = source.request;
    this.runtime = source.boundRuntime;
    this.engine = engineOf(this.runtime);
  }

  param(name: string): string {
    return String(this.req.params[name]);
  }

  /** Read from the URL itself, since the app may have set Express's query parser to anything. */
  query(...known: string[]): TypedFilter {
    const params = new URLSearchParams(/\?(.*)/s.exec(this.req.originalUrl)?.[1]);
    const stray = [...params.keys()].find((key) => !known.includes(key));
    requireFilter(stray === undefined, stray ?? '', `one of ${known.join(', ')}`);
    const given = known.map((key) => {
      requireFilter(params.getAll(key).length <= 1, key, 'given once');
      return [key, params.get(key) ?? ''];
    });
    return Object.fromEntries(given.filter(([, value]) => value !== '')) as TypedFilter;
  }

  url(path: string, query: Query = {}): string {
    const entries = Object.entries(query).flatMap(([key, value]) =>
      (value ?? '') === '' ? [] : [[key, String(value)] as [string, string]],
    );
    // Two slashes in front would make it another host's address.
    const local = `${this.req.baseUrl}${path}`.replace(/^[/\\]+/, '/');
    return entries.length > 0 ? `${local}?${new URLSearchParams(entries).toString()}` : local;
  }

  link(text: Content, path: string, query?: Query): Html {
    return html`<a href="${this.url(path, query)}">${text}</a>`;
  }

  /** For a record that was stored inside these definitions, whose `unfiltered` then counts. */
  within(...definitions: (FilterSettings | undefined)[]): View {
    return new View(this.source, this.readOnly, this.capturedTables, [
      ...this.definitions,
      ...definitions,
    ]);
  }

  withinAction(name: string): View {
    const { actions } = this.engine.core;
    return this.within(actions.find(name) ?? actions.find(name.replace(/\.revert$/, '')));
  }

  /** Hides what looks secret once more: event data, rows, and records from under another filter. */
  mask<T>(value: T): T {
    return sanitize(value, { filter: this.filter }).value as T;
  }

  /** For reading changes with this filter, which needs more of a row than a change shows. */
  get maskingCore(): Core {
    return { ...this.engine.core, filter: this.filter };
  }

  /** A link finds a stream by its whole name. */
  maskStream(stream: unknown): unknown {
    const options = { filter: this.filter, names: ['stream'] };
    return (sanitize({ stream }, options).value as { stream?: unknown }).stream ?? null;
  }

  hides(key: string, value?: unknown): boolean {
    return this.filter.hides(key, value);
  }

  private get filter(): Filter {
    const { strict } = this.engine.core.filter;
    return this.definitions.reduce<Filter>(
      (filter, one) => filter.sparing(one?.unfiltered),
      strict,
    );
  }
}

export function found<T>(value: T | null | undefined, what: string): T {
  if (value !== null && value !== undefined) return value;
  throw new RduxError('NOT_FOUND', `There is no such ${what}. It may have been pruned.`);
}
