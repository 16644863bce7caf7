import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Knex } from 'knex';
import { findKnexfile, isInstalled, pickEnvironment, readKnexfile } from '../database/knexfile';
import { codeOf, type RduxError } from '../errors';
import { requireConfig } from '../validation';

export interface ProjectFlags {
  knexfile?: string;
  dir?: string;
}

/** The kind of file to write. */
export interface Style {
  extension: string;
  esm: boolean;
  typescript: boolean;
}

const SOURCE_FILE = /(?<!\.d)\.[cm]?[jt]s$/;

/** The app in the working directory: where its migrations go, and what kind of file they are. */
export class Project {
  private constructor(
    readonly knexfile: string | undefined,
    readonly directory: string,
    /** Their paths, from every migrations folder. */
    readonly migrationFiles: string[],
    readonly style: Style,
    /** The knexfile's settings for this environment. */
    readonly config: Knex.Config | undefined,
  ) {}

  static async find(flags: ProjectFlags): Promise<Project> {
    const knexfile = flags.knexfile ? resolve(flags.knexfile) : findKnexfile(process.cwd());
    requireConfig(!knexfile || existsSync(knexfile), `There is no file ${flags.knexfile ?? ''}.`);
    const config = knexfile ? await configIn(knexfile) : undefined;
    const settings = config?.migrations ?? {};
    const configured = [settings.directory ?? 'migrations'].flat();
    const directories = flags.dir
      ? [resolve(flags.dir)]
      : configured.map((directory) => resolve(dirname(knexfile ?? 'here'), directory));
    const files = directories
      .flatMap(sourceFilesIn)
      .sort((a, b) => (basename(a) < basename(b) ? -1 : 1));
    const extension =
      settings.extension?.replace(/^\.?/, '.') ??
      (extname(files.at(-1) ?? '') || settings.loadExtensions?.[0]) ??
      // Unless told to, Knex loads no `.mjs`, `.mts` or `.cts` migrations.
      (knexfile ? extname(knexfile).replace(/m(?=js)|[mc](?=ts)/, '') : newAppExtension());
    return new Project(knexfile, directories.at(-1) as string, files, styleOf(extension), config);
  }

  /** The file for one of rdux's own. The name of one of the app's may end in the same way. */
  rduxMigration(name: string): string | undefined {
    return this.migrationsEndingIn(`rdux_${name}`).find(
      (file) =>
        new RegExp(`^[\\d_-]*rdux_${name}\\.`).test(basename(file)) ||
        readFileSync(file, 'utf8').includes('rdux/migrations'),
    );
  }

  migrationsEndingIn(name: string): string[] {
    return this.migrationFiles.filter((file) => stemOf(file).endsWith(`_${name}`));
  }

  /** Named to sort after every migration that is there, also one made within the same second. */
  addMigration(name: string, text: string): void {
    const now = Number(new Date().toISOString().replace(/\D/g, '').slice(0, 14));
    const stamps = this.migrationFiles.map((file) =>
      Number(/^\d{14}|(?<=_)\d{14}(?=_)/.exec(basename(file))?.[0] ?? 0),
    );
    const stamped = `${Math.max(now, Math.max(0, ...stamps) + 1)}_${name}${this.style.extension}`;
    // No time sorts after `init.js` or `9_users.js`, but a longer name does.
    const last = stemOf(this.migrationFiles.at(-1) ?? '');
    const file = last < stamped ? stamped : `${last.replace(/_\d{14}_.*/, '')}_${stamped}`;
    createFile(join(this.directory, file), text);
    this.migrationFiles.push(join(this.directory, file));
  }
}

export function stemOf(file: string): string {
  return basename(file).replace(SOURCE_FILE, '');
}

export function sourceFilesIn(directory: string): string[] {
  const names = existsSync(directory) ? readdirSync(directory) : [];
  return names.filter((name) => SOURCE_FILE.test(name)).map((name) => join(directory, name));
}

export function createFile(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: 'wx' });
  console.log(`Created ${relative(process.cwd(), path)}`);
}

export function importLine({ esm }: Style, names: string, from: string): string {
  return esm ? `import { ${names} } from '${from}';` : `const { ${names} } = require('${from}');`;
}

export function styleOf(extension: string): Style {
  const typescript = extension.endsWith('ts');
  const esm = typescript || extension === '.mjs' || (extension === '.js' && isModulePackage());
  return { extension, esm, typescript };
}

async function configIn(knexfile: string): Promise<Knex.Config> {
  const exported = await Promise.resolve(knexfile)
    .then(readKnexfile)
    .catch(async (error: RduxError) => {
      if (codeOf(error.cause) !== 'ERR_REQUIRE_ASYNC_MODULE') throw error;
      const module = (await import(pathToFileURL(knexfile).href)) as { default?: unknown };
      return module.default ?? module;
    });
  const config: unknown = await (typeof exported === 'function'
    ? (exported as () => unknown)()
    : exported);
  return pickEnvironment(config, knexfile);
}

/** TypeScript only where Knex's command line can load it, which it can't in a package of ES modules. */
function newAppExtension(): string {
  const loadable = ['sucrase', 'ts-node'].some((name) =>
    isInstalled(name, resolve('package.json')),
  );
  return existsSync('tsconfig.json') && loadable && !isModulePackage() ? '.ts' : '.js';
}

function isModulePackage(): boolean {
  if (!existsSync('package.json')) return false;
  const manifest = readFileSync('package.json', 'utf8').replace(/^\uFEFF/, '');
  return (JSON.parse(manifest) as { type?: string }).type === 'module';
}
