import { RduxError } from '../errors';
import type { Meta } from '../record';
import { ok } from '../result';
import type { Core } from './core';
import { record } from './recorder';
import type { StoredAction } from './table';
import type { ActionContext } from './types';

interface SystemAction {
  name: string;
  payload: unknown;
  meta?: Meta;
  /** What it acts on. */
  fields?: Pick<Partial<StoredAction>, 'originId' | 'processId'>;
}

/** Runs a piece of rdux's own housekeeping as a recorded action, with its outcome as `result`. */
export async function recordSystemAction<T>(
  core: Core,
  { name, payload, meta, fields }: SystemAction,
  task: (ctx: ActionContext) => Promise<T>,
): Promise<T> {
  const call = async (_payload: unknown, ctx: ActionContext): Promise<ReturnType<typeof ok>> => {
    const result = await task(ctx);
    return ok(result, { result });
  };
  const { val } = await record(core, {
    performer: { name, call, isolation: 'read committed', conflictRetries: 3 },
    payload,
    options: { meta },
    fields: { ...fields, kind: 'system' },
    isRefusal,
  });
  return val as T;
}

/** The call was turned down as it stood, and nothing went wrong. */
export function isRefusal(error: unknown): boolean {
  return error instanceof RduxError && (error.status < 500 || error.code === 'NOT_REGISTERED');
}
