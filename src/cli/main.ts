#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, InvalidArgumentError } from 'commander';
import { codeOf } from '../errors';
import { describeError } from '../sanitize/secrets';
import { addCancel } from './cancel';
import { addConsumers } from './consumers';
import { addDoctor } from './doctor/command';
import { addGenerate } from './generate';
import { addInstall } from './install';
import { addMaintenance } from './maintenance';
import { addProcesses } from './processes';
import { addReading } from './reading';
import { addShow } from './show';
import { printable } from './terminal';
import { addWork } from './work';

const { version } = createRequire(__filename)('rdux/package.json') as { version: string };

const program = new Command('rdux')
  .description("Set up, read and look after an app's record of actions.")
  .version(version)
  .showHelpAfterError('Add --help to see the options.');

for (const add of [
  addInstall,
  addGenerate,
  addWork,
  addReading,
  addShow,
  addProcesses,
  addCancel,
  addConsumers,
  addMaintenance,
  addDoctor,
])
  add(program);

// Else an unset shell variable would widen a filter, and a repeated flag lose all but its last value.
for (const option of program.commands.flatMap(({ options }) => options)) {
  if (!option.required || option.parseArg) continue;
  option.argParser((value: string, earlier: unknown) => {
    if (value.trim() === '') throw new InvalidArgumentError('It must not be empty.');
    if (earlier !== option.defaultValue) throw new InvalidArgumentError('It must be given once.');
    return value;
  });
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
  process.exit(0);
});

void program
  .parseAsync()
  .catch((error: unknown) => {
    console.error(`rdux: ${printable(describeError(error).message)}`);
    process.exitCode = 1;
  })
  // The app's module may hold the process open, with a pool or a server of its own.
  .finally(() => process.stdout.write('', () => process.exit()));
