import { relative, resolve } from 'node:path';
import { createInterface } from 'node:readline/promises';
import type { Command } from 'commander';
import { DEFAULT_FILE, installedSqliteDriver } from '../database/connect';
import { MIGRATIONS } from '../database/schema';
import { Project, createFile, importLine, type ProjectFlags } from './project';

export function withProjectOptions(command: Command): Command {
  return command
    .option('--knexfile <file>', 'default: the one in this folder')
    .option('--dir <folder>', "where migrations go (default: the knexfile's, or ./migrations)");
}

export function addInstall(program: Command): void {
  withProjectOptions(program.command('install:migrations'))
    .description("add the migrations of rdux that the app's migrations folder lacks")
    .option('--no-starter', 'where there is no knexfile, do not write one')
    .action(async (flags: ProjectFlags & { starter: boolean }) => {
      const project = await Project.find(flags);
      const { style } = project;
      if (!project.knexfile && flags.starter && (await wantsStarter())) {
        createFile(
          resolve(`knexfile${style.typescript ? '.ts' : '.js'}`),
          starterKnexfile(project),
        );
      }
      console.log(
        addRduxMigrations(project) > 0
          ? 'Now run: npx knex migrate:latest'
          : "rdux's migrations are all there.",
      );
    });
}

/** Adds those that the project lacks, and counts them. */
export function addRduxMigrations(project: Project): number {
  const { style } = project;
  const missing = [...MIGRATIONS].filter(([name]) => !project.rduxMigration(name));
  for (const [name, { config }] of missing) {
    const members = config ? 'up, down, config' : 'up, down';
    const exporting = style.esm ? `export const { ${members} }` : 'module.exports';
    const text = `${importLine(style, 'migration', 'rdux/migrations')}\n\n${exporting} = migration('${name}');\n`;
    project.addMigration(`rdux_${name}`, text);
  }
  return missing.length;
}

/** Where there is no one to ask, the answer is yes: Knex can't migrate without a knexfile. */
async function wantsStarter(): Promise<boolean> {
  if (!process.stdin.isTTY || !process.stdout.isTTY) return true;
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  const answer = await terminal.question('There is no knexfile. Write a starter one? [Y/n] ');
  terminal.close();
  return !/^\s*n/i.test(answer);
}

/** It names the same databases that rdux picks with no knexfile, so no records are left behind. */
function starterKnexfile({ style, directory }: Project): string {
  return `const url = process.env.DATABASE_URL;
if (!url && process.env.NODE_ENV === 'production') throw new Error('Set DATABASE_URL.');

const database = url?.startsWith('postgres')
  ? { client: 'pg', connection: url }
  : {
      client: '${installedSqliteDriver() ?? 'better-sqlite3'}',
      connection: { filename: url?.replace(/^sqlite:/, '') || '${DEFAULT_FILE}' },
      useNullAsDefault: true,
    };

${style.esm ? 'export default' : 'module.exports ='} {
  ...database,
  migrations: { directory: ${JSON.stringify(relative(process.cwd(), directory) || '.')} },
};
`;
}
