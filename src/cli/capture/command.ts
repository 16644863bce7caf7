import type { Command } from 'commander';
import { isOwnTable } from '../../capture/setup/own-tables';
import { engineOf } from '../../runtime/create';
import type { Runtime } from '../../runtime/types';
import { describeError } from '../../sanitize/secrets';
import { raw } from '../../sql/sql';
import { requireArgument } from '../../validation';
import { readRows, runtimeToInspect } from '../inspection';
import { addRduxMigrations, withProjectOptions } from '../install';
import { Project, type ProjectFlags } from '../project';
import { printable } from '../terminal';
import { planForAll, planForNamed, planUnseen, type Plan } from './plan';
import { captureMigration, type Entry } from './text';

export function addGenerateCapture(generate: Command): void {
  withProjectOptions(generate.command('capture'))
    .description("write the migration that records each change to tables' rows")
    .argument('[tables...]', 'default: all that are neither captured nor left out')
    .action(async (names: string[], flags: ProjectFlags) => {
      for (const name of names) {
        requireArgument(name.trim() !== '', "A table's name must not be empty.");
        requireArgument(
          !isOwnTable(name),
          `Can't capture '${name}': it is not one of the app's tables.`,
        );
      }
      const project = await Project.find(flags);
      const { entries, notes } = await planFor(project, names);
      for (const note of notes) console.error(printable(note));
      if (entries.length === 0) return console.log('There is no table to add.');

      addRduxMigrations(project);
      project.addMigration(nameFor(entries), captureMigration(project.style, entries));
      for (const { table, comments } of entries)
        for (const comment of comments) console.log(printable(`  ${table}: ${comment}`));
      console.log('Look it over, then run: npx knex migrate:latest');
    });
}

async function planFor(project: Project, names: string[]): Promise<Plan> {
  let runtime: Runtime | undefined;
  try {
    try {
      runtime = await runtimeToInspect(project);
      await readRows(engineOf(runtime).core, raw('select 1'));
    } catch (error) {
      return planUnseen(project, names, describeError(error).message);
    }
    const { core } = engineOf(runtime);
    return await (names.length > 0
      ? planForNamed(core, project, names)
      : planForAll(core, project));
  } finally {
    await runtime?.close();
  }
}

function nameFor(entries: Entry[]): string {
  const slug = entries.map(({ table }) => table.replace(/\W+/g, '_')).join('_');
  // The end of a name is what tells rdux's own migrations and entities'.
  return `${slug.length <= 40 ? slug : 'tables'}_capture`;
}
