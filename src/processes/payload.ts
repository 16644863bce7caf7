// What a process needs in order to go on after a pause: its payload, and the steps that it began with.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../actions/core';
import { RduxError } from '../errors';
import { restore } from '../sanitize/kept';
import { listErrors, validate } from '../validation';
import { settingsOf, stepNames } from './define';
import { stick } from './failure';
import type { ProcessRun } from './process-run';
import { placeIn, type StoredProcess } from './table';
import type { Process } from './types';

/** False where the process is now stuck. */
export async function regainPayload(run: ProcessRun): Promise<boolean> {
  const given = restorePayload(run.core, run.row);
  // Teaches this run the secrets that its errors must not show.
  run.keep(given);
  const input = await validate(run.definition.input, given);
  if (input.errors) {
    const message = `The stored payload does not pass the schema: ${listErrors(input.errors)}`;
    return stick(run, new RduxError('INVALID_INPUT', message)).then(() => false);
  }
  run.payload = input;
  return true;
}

export function restorePayload(core: Core, row: StoredProcess): unknown {
  const value: unknown = row.payload;
  const kept = { value, sanitized: row.payloadSanitized, sealed: row.payloadSealed };
  return restore(kept, placeIn(row), core.keyring);
}

export function changedSteps(definition: Process, row: StoredProcess): RduxError | undefined {
  const stored = row.steps.map(({ name }) => name);
  const sameKinds = (): boolean =>
    row.steps.every(({ bySignal }, at) => !bySignal === !settingsOf(definition.steps[at]).waitFor);
  if (isDeepStrictEqual(stored, stepNames(definition)) && sameKinds()) return undefined;
  return new RduxError(
    'STEPS_CHANGED',
    `The steps of '${row.name}' have changed since this process started with ${stored.join(', ')}. ` +
      'Resume it from code that has those steps, or `cancel` it.',
  );
}

/** The last step's, as it is stored, and so filtered unless there is an encrypted copy. */
export function lastValue({ keyring }: Core, row: StoredProcess): unknown {
  const at = row.steps.findLastIndex(({ val, status }) => val !== null || status === 'failed');
  const val = row.steps[at]?.val;
  return val?.sealed ? keyring.open(val.sealed, placeIn(row, at)) : val?.value;
}
