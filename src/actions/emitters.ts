import type { Scope } from '../transactions/scope';
import type { RunningAction } from './caller';
import type { Effects, Survivor } from './effects';
import { insertMissing, rolledBack } from './failure';

/** The action that emitted an event with `evenIfFailed`, and those above it, each at its present try. */
export class Emitters {
  private readonly tries: { action: RunningAction; effects: Effects }[] = [];

  constructor(innermost: RunningAction | undefined, survivor: Survivor) {
    for (let action = innermost; action; action = action.parent) {
      this.tries.unshift({ action, effects: action.effects });
      (action.effects.survivors ??= []).push(survivor);
    }
  }

  /** After a conflict, the next try emits for itself. */
  get haveStartedOver(): boolean {
    return this.tries.some(({ action, effects }) => action.effects !== effects);
  }

  own(transaction: Scope): boolean {
    return this.tries.some(({ action }) => action.state.scope === transaction);
  }

  addLasting(): void {
    for (const { effects } of this.tries) effects.addLasting();
  }

  /** Writes the records that a rollback around them has taken, so that `actionId` leads somewhere. */
  async keepRecords(scope: Scope): Promise<void> {
    for (const { action, effects } of this.tries) {
      const own = action.state.scope;
      if (!action.outerScope || own?.fate !== 'lost') continue;
      const willWriteItself = own.wasCut && !action.sharesParentsFate && !effects.failedRow;
      if (willWriteItself) continue;
      const row = effects.failedRow ?? { ...action.row, status: 'ok', finishedAt: new Date() };
      await insertMissing(scope, rolledBack({ row }).row);
    }
  }
}
