// Decides which actions have their changes captured as their own.
import type { ActionAuthor } from '../../actions/authorship';
import type { Core, Planned } from '../../actions/core';
import type { Plan } from '../../actions/plan';
import { tablesMissing } from '../../drivers/failures';
import type { Database } from '../../transactions/database';
import { watchAppsKnex } from '../../transactions/witness';
import { triggersFor } from '../triggers';
import type { Triggers } from '../types';
import { CapturedAction } from './captured-action';
import { Lookout } from './lookout';

export class Attribution {
  private readonly triggers: Triggers;
  readonly lookout: Lookout;

  constructor(database: Database) {
    this.triggers = triggersFor(database.dialect);
    this.lookout = new Lookout(database);
    this.triggers.watch?.(database.driver);
  }

  /** Undefined where nothing is captured, and nothing will ask what the action changed. */
  authorOf(attempt: Planned): ActionAuthor | undefined | Promise<ActionAuthor | undefined> {
    const { core, plan, parent } = attempt;
    const author = (): ActionAuthor => {
      watchAppsKnex(core.database);
      return new CapturedAction(attempt, this.triggers);
    };
    if (parent?.effects.author || needsChanges(plan)) return author();
    const ifCapturing = (): ActionAuthor | undefined =>
      this.lookout.isCapturing ? author() : undefined;
    // Its parent has just asked.
    if (attempt.sharesParentsFate) return ifCapturing();
    return this.lookout.refresh()?.then(ifCapturing) ?? ifCapturing();
  }
}

export function admit({ schema }: Core, plan: Plan): Promise<void> | undefined {
  if (schema.hasChanges || !needsChanges(plan)) return undefined;
  return schema.knowsChanges().then((has) => {
    if (!has) throw tablesMissing();
  });
}

function needsChanges({ performer, restoresRows }: Plan): boolean {
  return performer.down === 'auto' || !!restoresRows;
}
