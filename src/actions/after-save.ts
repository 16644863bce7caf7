import { withCauses } from '../sanitize/stored-error';
import { findById } from '../sql/table';
import type { AfterCommit } from '../transactions/session';
import type { Attempt } from './attempt';
import { asCaller, currentCaller } from './caller';
import type { Descendant } from './effects';
import { actionsTable, toRecord } from './table';

/** Calls a result's `afterSave` if its record really is there. It can fail nothing. */
export function afterSaveHook(attempt: Attempt, { row, afterSave }: Descendant): AfterCommit {
  const { database, log } = attempt.core;
  return async (certain) => {
    try {
      const saved = certain ? row : await findById(database, actionsTable, row.id);
      if (saved?.status !== row.status) return;
      const call = (): Promise<unknown> =>
        database.limited('It', attempt.timeoutMs, async () => await afterSave?.(toRecord(row)));
      // A parent with no transaction is still running, and would have its writes put down to it.
      const isInParent = currentCaller(attempt.core)?.effects?.author?.isLoose;
      await (isInParent ? asCaller(attempt.core, { unsigned: true }, call) : call());
    } catch (error) {
      log.error(
        `afterSave of '${row.name}' ${row.id} threw: ${withCauses(attempt.describe(error))}`,
      );
    }
  };
}
