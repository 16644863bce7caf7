import type { Meta } from '../record';
import { isResult } from '../result';
import { validate } from '../validation';
import type { Core } from './core';
import { callPerformer, invalidResult } from './define';
import { withRecords } from './input';
import type { Outcome, PerformOptions, Performer, QueryContext } from './types';

/** No record, no transaction, and no statement of rdux's own. */
export async function runQuery(
  core: Core,
  query: Performer,
  payload: unknown,
  options: PerformOptions,
  inheritedMeta: () => Meta | undefined,
): Promise<Outcome> {
  const input = await validate(query.input, withRecords(payload, options.records));
  if (input.errors) return { ok: false, val: { errors: input.errors }, action: null };

  const ctx = new LazyContext(core, options, inheritedMeta);
  const result = await callPerformer(query, input.value, ctx);
  if (!isResult(result)) throw invalidResult(query.name);
  return { ok: result.ok, val: result.val, action: null };
}

/** Most queries never read `meta`, so the request's is only gathered on demand. */
class LazyContext implements QueryContext {
  db: QueryContext['db'];
  opts: QueryContext['opts'];
  records: QueryContext['records'];
  #meta: Meta | (() => Meta);

  constructor(core: Core, options: PerformOptions, inheritedMeta: () => Meta | undefined) {
    this.db = options.trx ?? core.database.knex;
    this.opts = options.opts ?? {};
    this.records = options.records ?? {};
    this.#meta = () => ({ ...inheritedMeta(), ...options.meta });
  }

  get meta(): Meta {
    if (typeof this.#meta === 'function') this.#meta = this.#meta();
    return this.#meta;
  }
}
