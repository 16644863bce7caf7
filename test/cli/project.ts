import { mkdirSync, mkdtempSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compileFunction } from 'node:vm';
import * as migrations from 'rdux/migrations';
import { scratch } from '../support/databases';
import { runBundledCli } from './bundled';

/** An app's folder. `more` is source text for further members of its knexfile. */
export function projectOn(config, more = '') {
  const cwd = mkdtempSync(join(scratch, 'project-'));
  const folder = join(cwd, 'migrations');
  const read = (file) => readFileSync(join(folder, file), 'utf8');
  const files = () => readdirSync(folder).sort();
  const write = (name, text) => {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  };
  mkdirSync(folder);
  if (config) write('knexfile.js', `module.exports = { ...${JSON.stringify(config)}, ${more} }`);

  // Outside this package, the files could not find `rdux/migrations` themselves.
  const migrationSource = {
    getMigrations: async () => files(),
    getMigrationName: String,
    async getMigration(file) {
      const module = { exports: {} };
      const run = compileFunction(read(file), ['module', 'exports', 'require']);
      run(module, module.exports, () => migrations);
      return module.exports;
    },
  };
  return {
    cwd,
    files,
    write,
    newest: () => read(files().at(-1)),
    rdux: (...args) => runBundledCli(args, { cwd }),
    migrate: (knex, way = 'latest') => knex.migrate[way]({ migrationSource }),
  };
}
