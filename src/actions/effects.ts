import type { ActionRecord } from '../record';
import type { WorkEffects } from '../transactions/context';
import type { ActionAuthor } from './authorship';
import type { StoredAction } from './table';
import type { Tracking } from './tracking';

/** A child's record that was written in its parent's transaction, and goes if that rolls back. */
export interface Descendant {
  row: StoredAction;
  afterSave?: (action: ActionRecord) => unknown;
}

/** An event with `evenIfFailed`. */
export interface Survivor {
  readonly isWanted: boolean;
  /** Writes it again if it was rolled back, wherever the running code writes. Never throws. */
  restore(): Promise<void>;
}

/** What one call of a performer has set off. It only ever grows. */
export class Effects implements WorkEffects {
  tracking: Tracking | undefined;
  readonly descendants: Descendant[] = [];
  /** Its descendants' too. */
  survivors: Survivor[] | undefined;
  /** Its record, once that is written as a failure. */
  failedRow: StoredAction | undefined;
  private lasting = false;
  private readonly unfinished = new Set<Promise<unknown>>();
  private awaitsCaller: (() => boolean) | undefined;

  constructor(public author: ActionAuthor | undefined = undefined) {}

  /** Something stands that no failure of this action can take back. */
  get stand(): boolean {
    return this.lasting;
  }

  get areUnderWay(): boolean {
    return this.unfinished.size > 0;
  }

  get hasLeftPool(): boolean {
    return this.awaitsCaller !== undefined;
  }

  addLasting(): void {
    this.lasting = true;
  }

  addCall(call: Promise<unknown>): void {
    if (this.awaitsCaller?.() === false) return;
    const forget = (): boolean => this.unfinished.delete(settled);
    const settled: Promise<boolean> = call.then(forget, forget);
    this.unfinished.add(settled);
  }

  /**
   * For an action with no transaction, before it begins the one for its record. A branch that it left
   * running may come to wait for that one's connection or locks, and so must not be waited for.
   */
  async leavePool(isInTransaction: () => boolean): Promise<void> {
    while (this.areUnderWay) await this.settle();
    this.awaitsCaller = isInTransaction;
  }

  async settle(): Promise<void> {
    while (this.areUnderWay) await Promise.all(this.unfinished);
  }
}
