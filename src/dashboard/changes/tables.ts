import type { Core } from '../../actions/core';
import { changedTables } from '../../capture/read/table';
import { readRegistry } from '../../capture/setup/registry';
import { hasCode } from '../../errors';

/** Those that are captured, or still have changes. With none, no page speaks of changes. */
export async function capturedTables({ database, schema, log }: Core): Promise<string[]> {
  if (!(await schema.knowsChanges())) return [];
  try {
    const registry = [...(await readRegistry(database))];
    if (registry.length === 0) return [];
    const captured = registry.flatMap(([name, { state }]) => (state === 'captured' ? [name] : []));
    return [...new Set([...captured, ...(await changedTables(database))])].sort();
  } catch (error) {
    // A role that was granted the earlier tables keeps the pages that it had.
    if (!hasCode(error, 'GRANT_MISSING')) throw error;
    log.warnOnce(`The dashboard shows no captured changes. ${error.message}`);
    return [];
  }
}
