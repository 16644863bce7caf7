import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { withRecords } from '../actions/input';
import { metaColumns } from '../actions/table';
import { sanitizeMeta } from '../sanitize/meta';
import { newId } from '../sql/ids';
import { validate } from '../validation';
import { stepNames } from './define';
import { ProcessRun, type StepOptions } from './process-run';
import { advance } from './step-loop';
import { processesTable } from './table';
import type { Process, ProcessOutcome } from './types';

/** Stores the process, then runs its steps. */
export async function start(
  core: Core,
  definition: Process,
  payload: unknown,
  options: StepOptions,
): Promise<ProcessOutcome> {
  const run = new ProcessRun(core, definition, options);
  const given = withRecords(payload, options.records);
  run.meta = { ...currentCaller(core)?.meta, ...options.meta };
  run.row = { ...processesTable.blank, ...newId(), name: definition.name, status: 'running' };
  const kept = run.keep(given, undefined, { limits: core.limits });
  Object.assign(run.row, {
    payload: kept.value,
    payloadSanitized: kept.sanitized,
    payloadSealed: kept.sealed,
    steps: stepNames(definition).map((name) => ({
      name,
      status: 'pending',
      actionId: null,
      val: null,
    })),
    ...metaColumns(sanitizeMeta(run.meta, run.sanitizing.filter, run.secrets)),
  });

  const input = await validate(definition.input, given);
  if (input.errors) return { ok: false, val: { errors: input.errors }, process: null };
  run.payload = input.value;
  await core.schema.verify();
  return run.holdingLease(async () => {
    await core.database.run(processesTable.insert([{ ...run.row, ...run.lease }]));
    return advance(run);
  });
}
