import { nameInApp } from '../../drivers/knex-names';
import { RduxError, type Conflict } from '../../errors';
import { showerFor, type Show } from '../shown';
import type { StoredRow } from '../stored';
import type { AppTable } from './app-table';
import type { Work } from './work';

export const MOST_CONFLICTS = 100;

export interface Finding {
  table: AppTable;
  rowKey: string;
  column?: string;
  actionId?: string | null;
  /** Follows the row's name in the message. */
  reason: string;
}

export async function conflictError(work: Work, findings: Finding[]): Promise<RduxError> {
  const { core, request } = work;
  const showers = new Map<string, Show>();
  const conflicts = new Map<string, Conflict>();
  for (const { table, rowKey, column, actionId } of findings) {
    if (conflicts.size === MOST_CONFLICTS) break;
    const show = showers.get(table.name) ?? (await showerFor(core, table.name));
    showers.set(table.name, show);
    conflicts.set(JSON.stringify([table.name, rowKey, column, actionId]), {
      table: table.name,
      key: show(JSON.parse(rowKey) as StoredRow),
      ...(column !== undefined && { column: nameInApp(core.database.driver, column) }),
      ...(actionId && { actionId }),
    });
  }
  const [{ table, column, actionId, reason }] = findings as [Finding];
  const place = `${column === undefined ? '' : `'${column}' in `}a row of '${table.name}'`;
  const cause = actionId ? ` See action ${actionId}.` : '';
  return new RduxError('REVERT_CONFLICT', `${request.subject}: ${place} ${reason}.${cause}`, {
    conflicts: [...conflicts.values()],
  });
}

export function secretError({ request }: Work, table: AppTable, column: string): RduxError {
  return new RduxError(
    'PAYLOAD_FILTERED',
    `${request.subject}: it would need '${column}' of '${table.name}', which is hidden, and so was never stored. ` +
      'List the column in `keep` to have later changes of it restored.',
  );
}

/** The action that last changed one of these columns of a row, or the row as a whole. */
export async function lastChangeTo(
  work: Work,
  { table, rowKey }: Pick<Finding, 'table' | 'rowKey'>,
  columns: readonly string[],
): Promise<{ actionId: string | null; isLater: boolean } | undefined> {
  const changes = await work.log.latestOf(table.name, rowKey);
  const last = changes.find(
    ({ actionId, type, afterRow }) =>
      actionId !== work.request.ownId &&
      (type !== 'update' || columns.some((column) => Object.hasOwn(afterRow ?? {}, column))),
  );
  if (!last || work.request.actionIds.includes(last.actionId ?? '')) return undefined;
  return { actionId: last.actionId, isLater: last.id > work.since };
}
