import type { Core } from '../actions/core';
import type { Registry } from '../actions/registry';
import type { Catalog } from '../entities/catalog';
import type { Consumer, Reactor } from './define';

export type WorkKind = 'jobs' | 'events' | 'processes' | 'definitions';

/** What reactors, jobs and consumers share within one runtime. */
export interface Delivery {
  readonly core: Core;
  readonly catalog: Catalog;
  readonly reactors: Registry<Reactor>;
  readonly consumers: Registry<Consumer>;
  /** The workers of this process. */
  readonly workers: Set<WorkerHandle>;
}

interface WorkerHandle {
  wake(kind: WorkKind): void;
  adopt(task: () => Promise<void>): Promise<void>;
  stop(): Promise<void>;
}

/** Wakes this process's workers, once the current transaction has committed. */
export function announce({ core, workers }: Delivery, kind: WorkKind): void {
  if (workers.size === 0) return;
  const wake = (): void => {
    for (const worker of workers) worker.wake(kind);
  };
  const { scope } = core.database;
  if (scope) scope.afterCommit.push(wake);
  else wake();
}
