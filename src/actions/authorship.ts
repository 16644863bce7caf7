// What the core needs to know of capture, which it can't import.
import type { Sql } from '../sql/sql';
import type { Author } from '../transactions/author';
import type { Scope } from '../transactions/scope';
import type { CaptureMark, StoredAction } from './table';

export interface ActionAuthor extends Author<Scope> {
  /** Called once all that is done in the action's name has been, ahead of `mark`. */
  conclude(scope: Scope): Promise<unknown> | undefined;
  /** For the record of its success. Undefined where nothing will ask for one. */
  mark(): CaptureMark | Sql | undefined;
  /** A quicker way to write that record, where it gets only a result, a time, a mark and the next number. */
  markedSuccess(outcome: Partial<StoredAction>): Sql | undefined;
}
