import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Knex } from 'knex';
import { RduxError, messageOf } from '../errors';
import { isObject, requireConfig } from '../validation';

const EXTENSIONS = ['js', 'cjs', 'mjs', 'ts', 'cts', 'mts'];
const TYPESCRIPT_LOADERS = ['tsx/cjs', 'sucrase/register/ts', 'ts-node/register/transpile-only'];

export function findKnexfile(directory: string): string | undefined {
  return EXTENSIONS.map((extension) => join(directory, `knexfile.${extension}`)).find(existsSync);
}

/** The settings for `NODE_ENV`, or what the file exports if that is still to be awaited. */
export function readKnexfile(path: string): unknown {
  try {
    const module = loadModule(path);
    return isObject(module) && 'default' in module ? module.default : module;
  } catch (cause) {
    throw new RduxError(
      'INVALID_CONFIG',
      `${path} could not be loaded (${messageOf(cause).split('\n')[0] ?? ''}). ` +
        'Pass `knex` to rdux yourself, or install `tsx` if the file is TypeScript.',
      { cause },
    );
  }
}

export function pickEnvironment(exported: unknown, path: string): Knex.Config {
  const environment = process.env.NODE_ENV || 'development';
  requireConfig(
    isObject(exported) && !(exported instanceof Promise),
    `${path} exports a function or a promise. Await it, and pass the result to rdux as \`knex\`.`,
  );
  const config = exported[environment] ?? exported;
  requireConfig(
    isObject(config) && (config.client ?? config.dialect),
    `${path} has no settings for '${environment}'. Add them, or change NODE_ENV.`,
  );
  return config;
}

/** Loads CommonJS, ESM or TypeScript at once, with whichever loader the app has installed. */
export function loadModule(path: string): unknown {
  const load = createRequire(path);
  const isTypeScript = /\.[cm]?ts$/.test(path);
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- loaders still announce themselves here
  if (isTypeScript && !('.ts' in load.extensions)) {
    const loader = TYPESCRIPT_LOADERS.find((name) => isInstalled(name, path));
    if (loader) load(loader);
  }
  return load(path);
}

export function isInstalled(name: string, from: string): boolean {
  try {
    createRequire(from).resolve(name);
    return true;
  } catch {
    return false;
  }
}
