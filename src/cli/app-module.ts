import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Option } from 'commander';
import type { Knex } from 'knex';
import { DEFAULT_FILE } from '../database/connect';
import { findKnexfile, isInstalled, loadModule } from '../database/knexfile';
import { createRdux, isRuntime } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { isObject, requireConfig } from '../validation';

export const moduleOption = (): Option =>
  new Option('-m, --module <file>', "the app's module that exports its runtime").env('RDUX_MODULE');

interface AppModule {
  runtime: Runtime;
  exported: Record<string, unknown>;
}

/** Finds the runtime, or the middleware that has it, among a module's exports. */
export async function loadApp(file: string): Promise<AppModule> {
  const path = resolve(file);
  requireConfig(existsSync(path), `There is no file ${file}.`);
  const module = (await importFile(path)) as Record<string, unknown>;
  const exported = { ...(isObject(module.default) && module.default), ...module };
  const runtime = [module, ...Object.values(exported)]
    .flatMap((value) => [value, (value as { runtime?: unknown } | null | undefined)?.runtime])
    .find(isRuntime);
  requireConfig(runtime, `${file} must export the result of \`createRdux()\` or \`rdux()\`.`);
  return { runtime, exported };
}

/** Runs `task` on the app's runtime, or else on one for the database that rdux would find. */
export async function withRuntime(
  { module }: { module?: string },
  task: (runtime: Runtime) => Promise<void>,
): Promise<void> {
  const runtime = module ? (await loadApp(module)).runtime : ambientRuntime();
  try {
    await task(runtime);
  } finally {
    await runtime.close();
  }
}

/** Keeps standard output for the records. Knex, rdux and the app's module all log to it. */
export function divertLogs(): void {
  console.log = console.info = console.debug = console.error;
}

export function withRecordsOut(
  flags: { module?: string },
  task: (runtime: Runtime) => Promise<void>,
): Promise<void> {
  divertLogs();
  return withRuntime(flags, task);
}

/** On the database of `knex`, or else the one that rdux would find. */
export function ambientRuntime(knex?: Knex.Config): Runtime {
  requireConfig(
    knex ?? findKnexfile(process.cwd()) ?? (process.env.DATABASE_URL || existsSync(DEFAULT_FILE)),
    'No database found. Run this beside your knexfile, set DATABASE_URL, or give --module.',
  );
  // Standard output is kept for results.
  const logger = { info: () => undefined, warn: console.error, error: console.error };
  return createRdux({ knex, logger });
}

async function importFile(path: string): Promise<unknown> {
  if (/\.[cm]?ts$/.test(path)) {
    if (!isInstalled('tsx', path)) return loadModule(path);
    await import(pathToFileURL(createRequire(path).resolve('tsx')).href);
  }
  return import(pathToFileURL(path).href);
}
