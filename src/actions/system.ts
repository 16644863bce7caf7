import type { Meta } from '../record';
import { ok } from '../result';
import type { Core } from './core';
import { record } from './recorder';

/** Runs a piece of rdux's own housekeeping as a recorded action, with its outcome as `result`. */
export async function recordSystemAction<T>(
  core: Core,
  { name, payload, meta }: { name: string; payload: unknown; meta?: Meta },
  task: () => Promise<T>,
): Promise<T> {
  const call = async (): Promise<ReturnType<typeof ok>> => {
    const result = await task();
    return ok(result, { result });
  };
  const { val } = await record(core, {
    performer: { name, call, isolation: 'read committed' },
    payload,
    options: { meta },
    fields: { kind: 'system' },
  });
  return val as T;
}
