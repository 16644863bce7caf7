import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { digestKey, fingerprintOf, refuseMismatch } from '../actions/idempotency';
import { withRecords } from '../actions/input';
import { metaColumns } from '../actions/table';
import { sanitizeMeta } from '../sanitize/meta';
import { newId } from '../sql/ids';
import { sql } from '../sql/sql';
import { validate } from '../validation';
import { hasWaits, settingsOf, stepNames } from './define';
import { lastValue } from './payload';
import { ProcessRun, type StepOptions } from './process-run';
import { advance } from './step-loop';
import { processesTable, toProcessRecord } from './table';
import type { Process, ProcessOutcome } from './types';

export interface StartOptions extends StepOptions {
  /** The same key, actor and payload again gives the first process, and starts nothing. */
  idempotencyKey?: string | null;
}

/** Stores the process, then runs its steps. */
export async function start(
  core: Core,
  definition: Process,
  payload: unknown,
  { idempotencyKey: key, ...options }: StartOptions,
): Promise<ProcessOutcome> {
  const run = new ProcessRun(core, definition, options);
  const given = withRecords(payload, options.records);
  run.meta = { ...currentCaller(core)?.meta, ...options.meta };
  run.row = { ...processesTable.blank, ...newId(), name: definition.name, status: 'running' };
  const { row } = run;
  const kept = run.keep(given, undefined, { limits: core.limits });
  Object.assign(row, {
    payload: kept.value,
    payloadSanitized: kept.sanitized,
    payloadSealed: kept.sealed,
    steps: stepNames(definition).map((name, at) => ({
      name,
      status: 'pending',
      actionId: null,
      val: null,
      ...(settingsOf(definition.steps[at]).waitFor && { bySignal: true }),
    })),
    ...metaColumns(sanitizeMeta(run.meta, run.sanitizing.filter, run.secrets)),
  });
  const call = { core, row, input: given };
  if (key !== undefined && key !== null) {
    row.idempotencyKey = digestKey(key, run.meta, row.name);
    row.fingerprint = fingerprintOf(call, null);
  }

  const input = await validate(definition.input, given);
  if (input.errors) return { ok: false, val: { errors: input.errors }, process: null };
  run.payload = input;
  await (row.idempotencyKey || hasWaits(definition)
    ? core.schema.verifyCurrent()
    : core.schema.verify());
  return run.holdingLease(async () => {
    const insert = sql`${processesTable.insert([{ ...row, ...run.lease }])} on conflict do nothing`;
    while ((await core.database.run(insert)) === 0) {
      const [found] = await core.database.rows(
        processesTable.select(sql`idempotency_key = ${row.idempotencyKey}`),
      );
      if (!found) continue;
      const first = processesTable.parse(found);
      refuseMismatch(call, first);
      if (first.status === 'running')
        return { ok: null, val: undefined, process: toProcessRecord(first), replayed: true };
      run.row = first;
      return { ...run.outcome(lastValue(core, first)), replayed: true };
    }
    return advance(run);
  });
}
