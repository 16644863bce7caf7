import { existsSync, readFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { Command } from 'commander';
import { requireArgument } from '../validation';
import { addGenerateCapture } from './capture/command';
import { withProjectOptions } from './install';
import { migrationText } from './migration-text';
import {
  Project,
  createFile,
  importLine,
  sourceFilesIn,
  styleOf,
  type ProjectFlags,
  type Style,
} from './project';
import { singular } from './singular';

interface Flags extends ProjectFlags {
  ignore?: string;
  out: string;
}

// These go into source code, so nothing else is let through.
const NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_$ -]*(?<! )$/u;
// To Knex, this gives a table or column another name.
const ALIAS = / as /i;
const PROTECTED = /\bprotectTable\(\s*\w+,\s*['"`](.+?)['"`]/;

export function addGenerate(program: Command): void {
  const generate = program.command('generate').description('write starter code');
  addGenerateCapture(generate);
  withProjectOptions(generate.command('entity'))
    .description('write the migration and the definition that put a table under event sourcing')
    .argument('<table>', 'a table that an earlier migration creates')
    .option('--ignore <columns>', 'columns that may change outside events, with commas between')
    .option('--out <folder>', 'where the definition goes', 'entities')
    .action(async (table: string, flags: Flags) => {
      const ignore = flags.ignore?.split(',').map((column) => column.trim()) ?? [];
      const parts = table.split('.');
      requireArgument(
        parts.length <= 2 &&
          [...parts, ...ignore].every((one) => NAME.test(one) && !ALIAS.test(one)),
        'Table and column names must be made of letters, digits, underscores, `$`, hyphens and spaces. ' +
          'A table may have a schema before it, as in `billing.invoices`.',
      );
      const project = await Project.find(flags);
      const slug = table.replace(/[. ]/g, '_');
      const list = `[${ignore.map((column) => `'${column}'`).join(', ')}]`;

      // File names can't tell `items` from `order_items`, nor `a.b` from `a_b`.
      const isMigrated = project
        .migrationsEndingIn(`${slug}_entity`)
        .some((file) => PROTECTED.exec(read(file))?.[1] === table);
      if (isMigrated) console.log(`The migration for ${table} is there.`);
      else project.addMigration(`${slug}_entity`, migration(project.style, table, list));

      const style = existsSync('tsconfig.json') ? styleOf('.ts') : project.style;
      const others = definitionsIn(flags.out);
      const stem = firstFree(
        [slug],
        others.map(({ stem }) => stem),
      );
      const name = firstFree(
        [singular(parts.at(-1) as string), singular(parts.join('_')), slug],
        others.map(({ name }) => name),
      );
      const definition = resolve(flags.out, stem + style.extension);
      const isDefined = others.some((other) => other.table === table) || existsSync(definition);
      if (isDefined) console.log(`The definition for ${table} is there.`);
      else createFile(definition, starter(style, name, table, list));
      console.log('Now run: npx knex migrate:latest');
    });
}

const read = (file: string): string => readFileSync(file, 'utf8');

/** The entities that the files in a folder define, as far as their text says. */
function definitionsIn(folder: string): { stem: string; name: string; table: string }[] {
  return sourceFilesIn(folder).flatMap((file) => {
    const [, settings = ''] = read(file).split(/defineEntity\s*[(<]/);
    const [name, table] = [/\bname:\s*['"`](.+?)['"`]/, /\btable:\s*['"`](.+?)['"`]/].map(
      (setting) => setting.exec(settings)?.[1],
    );
    return name && table ? { stem: basename(file).replace(/\.\w+$/, ''), name, table } : [];
  });
}

/** Some file systems ignore letter case. */
function firstFree(wanted: string[], taken: string[]): string {
  const numbered = taken.map((_, index) => `${wanted[0] ?? ''}_${index + 2}`);
  const isFree = (one: string): boolean =>
    !taken.some((other) => other.toLowerCase() === one.toLowerCase());
  return [...wanted, ...numbered].find(isFree) as string;
}

function migration(style: Style, table: string, ignore: string): string {
  // Knex's `hasColumn` would take `billing.invoices` for the name of a table.
  const [bare = table, schemaName] = table.split('.').reverse();
  const schema = schemaName ? `knex.schema.withSchema('${schemaName}')` : 'knex.schema';
  return migrationText(style, 'protectTable, unprotectTable', {
    up: `  if (!(await ${schema}.hasColumn('${bare}', 'lock_version'))) {
    await ${schema}.alterTable('${bare}', (table) => {
      table.integer('lock_version').notNullable().defaultTo(0);
    });
  }
  await protectTable(knex, '${table}', { ignore: ${ignore} });`,
    down: `  // The version column stays: it ties each row to its events.
  await unprotectTable(knex, '${table}');`,
  });
}

function starter(style: Style, name: string, table: string, ignore: string): string {
  const base = name
    .replace(/(?<=.)[_ -]+(.?)/gu, (_, letter: string) => letter.toUpperCase())
    .replace(/\P{ID_Continue}/gu, '_')
    .replace(/^(?=[^\p{ID_Start}_])/u, '_');
  const declare = style.esm ? 'export const' : 'const';
  return `${importLine(style, 'defineEntity, defineEvent', 'rdux')}

${declare} ${base}Entity = defineEntity({
  name: '${name}',
  table: '${table}',
  ignore: ${ignore},
  // Event types that you remove on purpose. A replay is not saved over any other unknown type.
  retired: [],
});

// Give each event a \`data\` schema. Without \`apply\`, its data is assigned to the row.
${declare} ${base}Created = defineEvent({
  entity: ${base}Entity,
  name: '${name}.created',
  canApply: (row) => row === null,
});

${declare} ${base}Updated = defineEvent({
  entity: ${base}Entity,
  name: '${name}.updated',
  canApply: (row) => row !== null,
});
${style.esm ? '' : `\nmodule.exports = { ${base}Entity, ${base}Created, ${base}Updated };\n`}`;
}
