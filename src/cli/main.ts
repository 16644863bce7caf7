#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { codeOf } from '../errors';
import { describeError } from '../sanitize/secrets';
import { addGenerate } from './generate';
import { addInstall } from './install';
import { addMaintenance } from './maintenance';
import { addReading } from './reading';
import { printable } from './terminal';
import { addWork } from './work';

const { version } = createRequire(__filename)('rdux/package.json') as { version: string };

const program = new Command('rdux')
  .description("Set up, read and look after an app's record of actions.")
  .version(version)
  .showHelpAfterError('Add --help to see the options.');

for (const add of [addInstall, addGenerate, addWork, addReading, addMaintenance]) add(program);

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
