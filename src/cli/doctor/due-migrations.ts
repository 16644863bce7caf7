import { basename } from 'node:path';
import type { Core } from '../../actions/core';
import { appliedMigrations } from '../../database/migration';
import { MIGRATIONS } from '../../database/schema';
import { describeError } from '../../sanitize/secrets';
import { pendingMigrations, reading } from '../inspection';
import type { Project } from '../project';
import { hint, problem, type Finding, type Subject } from './check';

const MIGRATE = 'Run `npx knex migrate:latest`.';
const INSTALL = 'Run `npx rdux install:migrations`, then `npx knex migrate:latest`.';

export async function checkMigrations({ engine: { core }, project }: Subject): Promise<Finding[]> {
  const { database } = core;
  const known = [...MIGRATIONS.keys()];
  const applied = await reading(core, () => appliedMigrations(database, database.dialect));
  const due = known.filter((name) => !applied.includes(name));
  const newer = applied.filter((name) => !MIGRATIONS.has(name));
  const lacking = known.filter((name) => !project?.rduxMigration(name));
  // An app with none of the files calls `runtime.migrate()`, or is deployed without them.
  const usesFiles = lacking.length < known.length;

  const findings: Finding[] = [];
  if (usesFiles && lacking.length > 0) {
    const message = `These migrations of rdux are not installed as files: ${lacking.join(', ')}.`;
    findings.push(problem(message, INSTALL));
  }
  if (due.length > 0) {
    const message =
      applied.length === 0
        ? "The database has none of rdux's tables: its migrations have not run."
        : `These migrations of rdux have not run: ${due.join(', ')}.`;
    const remedy = due.some((name) => lacking.includes(name)) ? INSTALL : MIGRATE;
    findings.push(
      problem(message, usesFiles ? remedy : `${remedy} Or call \`runtime.migrate()\`.`),
    );
  }
  if (newer.length > 0) {
    const message = `A newer rdux has migrated the database: ${newer.join(', ')}.`;
    findings.push(hint(message, 'Upgrade rdux here.'));
  }
  return [...findings, ...(project?.knexfile ? await appMigrations(core, project) : [])];
}

async function appMigrations(core: Core, project: Project): Promise<Finding[]> {
  try {
    const names = (await pendingMigrations(core, project)).map((file) => basename(file));
    const message = `These migrations of the app have not run: ${names.join(', ')}.`;
    return names.length > 0 ? [problem(message, MIGRATE)] : [];
  } catch (error) {
    // The app's role has no need to read Knex's ledger.
    const message = `The app's own migrations were not checked: ${describeError(error).message}`;
    return [hint(message, 'Run `npx knex migrate:status` as the role that migrates.')];
  }
}
