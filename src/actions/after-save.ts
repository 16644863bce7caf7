import { withCauses } from '../sanitize/stored-error';
import { findById } from '../sql/table';
import type { AfterCommit } from '../transactions/session';
import type { Attempt } from './attempt';
import type { Descendant } from './effects';
import { actionsTable, toRecord } from './table';

/** Calls a result's `afterSave` if its record really is there. It can fail nothing. */
export function afterSaveHook(attempt: Attempt, { row, afterSave }: Descendant): AfterCommit {
  const { database, log } = attempt.core;
  return async (certain) => {
    try {
      const saved = certain ? row : await findById(database, actionsTable, row.id);
      if (saved?.status !== row.status) return;
      await database.limited('It', attempt.timeoutMs, async () => await afterSave?.(toRecord(row)));
    } catch (error) {
      log.error(
        `afterSave of '${row.name}' ${row.id} threw: ${withCauses(attempt.describe(error))}`,
      );
    }
  };
}
