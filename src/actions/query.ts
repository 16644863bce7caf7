import type { Meta } from '../record';
import { isResult } from '../result';
import { validate } from '../validation';
import type { Core } from './core';
import { callPerformer, invalidResult } from './define';
import { withRecords } from './input';
import type { Outcome, Performer, PerformOptions, QueryContext } from './types';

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

  let meta: Meta | undefined;
  const ctx: QueryContext = {
    db: options.trx ?? core.appKnex.current,
    opts: options.opts ?? {},
    records: options.records ?? {},
    // Most queries never read it, so the request's is only gathered on demand.
    get meta() {
      return (meta ??= { ...inheritedMeta(), ...options.meta });
    },
  };
  const result = await callPerformer(query, input.value, ctx);
  if (!isResult(result)) throw invalidResult(query.name);
  return { ok: result.ok, val: result.val, action: null };
}
