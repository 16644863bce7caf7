// Where a process stands, which its public record does not say in full. The dashboard and the command line do.
import type { Core } from '../actions/core';
import type { Page } from '../history/reader';
import { oneOf } from '../sql/sql';
import {
  positionOf,
  processesReader,
  processesTable,
  toProcessRecord,
  type ProcessFilter,
  type StoredProcess,
} from './table';
import type { ProcessRecord } from './types';

export interface Standing {
  /** A sentence without its full stop, which `time` ends where there is one. */
  text: string;
  time: Date | null;
  /** Its time came a while ago, so no worker that knows the process seems to be running. */
  isOverdue: boolean;
}

export interface ProcessWithStanding {
  record: ProcessRecord;
  /** Null unless it waits, or is being cancelled. */
  standing: Standing | null;
}

export const OVERDUE_AFTER_MS = 60_000;

export function withStanding(stored: StoredProcess): ProcessWithStanding {
  const record = toProcessRecord(stored);
  const text = record.finishedAt ? undefined : describe(stored);
  const time = record.wakeAt;
  const isOverdue = time !== null && Date.now() - time.getTime() > OVERDUE_AFTER_MS;
  return { record, standing: text ? { text, time, isOverdue } : null };
}

export async function findWithStanding(
  core: Core,
  filter?: ProcessFilter,
): Promise<Page<ProcessWithStanding>> {
  const { items, cursor } = await processesReader(core).find(filter);
  const ids = items.map(({ id }) => id);
  const rows = await core.database.rows(processesTable.select(oneOf('id', ids)));
  const stored = new Map(rows.map(processesTable.parse).map((row) => [row.id, row]));
  return { items: ids.flatMap((id) => stored.get(id) ?? []).map(withStanding), cursor };
}

function describe(process: StoredProcess): string | undefined {
  const { status, cancellation, wakeAt } = process;
  if (cancellation && status === 'stuck') return 'Cancelled, but not all of it could be undone';
  if (cancellation === 'abandon') return 'Being given up on: no further step will run or be undone';
  if (cancellation) return 'Being cancelled: no further step will run';
  const step = process.steps[positionOf(process)];
  if (status !== 'waiting' || !step) return undefined;
  if (process.erasedAt) return 'Erased while it waited, so it will not go on';
  if (step.bySignal)
    return `Waits for the signal '${step.name}'${wakeAt === null ? ', with no deadline' : ' until'}`;
  if (wakeAt === null) return `Waits for the step '${step.name}' to be supplied`;
  return step.throws ? `Waits for attempt ${step.throws + 1} of '${step.name}' at` : 'Sleeps until';
}
