import type { Command } from 'commander';
import { engineOf } from '../runtime/create';
import type { WorkOptions } from '../runtime/worker';
import { loadApp } from './app-module';
import { untilSignalled } from './terminal';

export function addWork(program: Command): void {
  program
    .command('work')
    .description('run jobs, consumers, due processes and recovery until SIGINT or SIGTERM')
    .argument('<module>', 'a module that exports the runtime, and perhaps `workOptions`')
    .option(
      '-c, --concurrency <jobs>',
      'jobs at a time, and as many processes (default: 5)',
      Number,
    )
    .action(async (module: string, flags: { concurrency?: number }) => {
      const signalled = untilSignalled();
      const { runtime, exported } = await loadApp(module);
      const { log } = engineOf(runtime).core;
      runtime.work({ ...(exported.workOptions as WorkOptions | undefined), ...flags });
      log.info('The worker has started.');
      log.info(`${await signalled}: finishing what is running. Send it again to stop at once.`);
      await runtime.close();
      log.info('The worker has stopped.');
    });
}
