import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { requireArgument } from '../validation';
import { withProjectOptions } from './install';
import { Project, createFile, importLine, styleOf, type ProjectFlags, type Style } from './project';

interface Flags extends ProjectFlags {
  ignore?: string;
  out: string;
}

// These go into source code, so nothing else is let through.
const TABLE = /^[A-Za-z_]\w*(\.[A-Za-z_]\w*)?$/;
const COLUMN = /^[A-Za-z_]\w*$/;

export function addGenerate(program: Command): void {
  withProjectOptions(
    program.command('generate').description('write starter code').command('entity'),
  )
    .description('write the migration and the definition that put a table under event sourcing')
    .argument('<table>', 'a table that an earlier migration creates')
    .option('--ignore <columns>', 'columns that may change outside events, with commas between')
    .option('--out <folder>', 'where the definition goes', 'entities')
    .action(async (table: string, flags: Flags) => {
      const ignore = flags.ignore?.split(',').map((column) => column.trim()) ?? [];
      requireArgument(
        TABLE.test(table) && ignore.every((column) => COLUMN.test(column)),
        'Table and column names must be made of letters, digits and underscores.',
      );
      const project = await Project.find(flags);
      const name = table.replace('.', '_');
      const style = existsSync('tsconfig.json') ? styleOf('.ts') : project.style;
      const definition = resolve(flags.out, name + style.extension);
      const list = `[${ignore.map((column) => `'${column}'`).join(', ')}]`;

      if (project.hasMigration(`${name}_entity`))
        console.log(`The migration for ${table} is there.`);
      else project.addMigration(`${name}_entity`, migration(project.style, table, list));
      if (existsSync(definition)) console.log(`The definition for ${table} is there.`);
      else createFile(definition, starter(style, table, list));
      console.log('Now run: npx knex migrate:latest');
    });
}

function migration(style: Style, table: string, ignore: string): string {
  const open = (name: string): string => {
    if (style.typescript) return `export async function ${name}(knex: Knex): Promise<void> {`;
    return style.esm
      ? `export async function ${name}(knex) {`
      : `exports.${name} = async function (knex) {`;
  };
  const close = style.esm ? '}' : '};';
  return `${style.typescript ? "import type { Knex } from 'knex';\n" : ''}${importLine(style, 'protectTable, unprotectTable', 'rdux/migrations')}

${open('up')}
  if (!(await knex.schema.hasColumn('${table}', 'lock_version'))) {
    await knex.schema.alterTable('${table}', (table) => {
      table.integer('lock_version').notNullable().defaultTo(0);
    });
  }
  await protectTable(knex, '${table}', { ignore: ${ignore} });
${close}

${open('down')}
  // The version column stays: it ties each row to its events.
  await unprotectTable(knex, '${table}');
${close}
`;
}

function starter(style: Style, table: string, ignore: string): string {
  const name = (table.split('.').at(-1) ?? table)
    .replace(/ies$/, 'y')
    .replace(/(ss)es$|(?<![su])s$/, '$1');
  const base = name.replace(/(?<=.)_+(.)/g, (_, letter: string) => letter.toUpperCase());
  const declare = style.esm ? 'export const' : 'const';
  return `${importLine(style, 'defineEntity, defineEvent', 'rdux')}

${declare} ${base}Entity = defineEntity({
  name: '${name}',
  table: '${table}',
  ignore: ${ignore},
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
