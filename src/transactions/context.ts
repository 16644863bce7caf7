import { AsyncLocalStorage } from 'node:async_hooks';
import type { Knex } from 'knex';
import type { Scope } from './scope';

/** The action, job or consumer on whose behalf code is running. */
export interface Work {
  readonly open: boolean;
  /** The client to use where no transaction is open, if not the pool's own. */
  readonly poolClient?: Knex.Client;
}

export interface Frame {
  /** Tells one database from another: runtimes on the same Knex instance share their frames. */
  client: Knex.Client;
  scope: Scope | undefined;
  work: Work | undefined;
  outer: Frame | undefined;
}

const storage = new AsyncLocalStorage<Frame | undefined>();

/** A timer can outlive its action, and then belongs to no transaction and no parent. */
export function currentFrame(client: Knex.Client): Frame | undefined {
  for (let frame = storage.getStore(); frame; frame = frame.outer) {
    if (frame.client !== client) continue;
    if (frame.work && !frame.work.open) return undefined;
    if (!frame.scope || frame.scope.open) return frame;
  }
  return undefined;
}

export function inFrame<T>({ client, scope, work }: Omit<Frame, 'outer'>, task: () => T): T {
  return storage.run({ client, scope, work, outer: storage.getStore() }, task);
}

/** Runs `task` apart from whatever action happens to have called. */
export function detached<T>(task: () => T): T {
  return storage.getStore() ? storage.run(undefined, task) : task();
}
