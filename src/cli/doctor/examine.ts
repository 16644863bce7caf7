// Runs the checks, so that one that fails hides no other.
import { hasCode } from '../../errors';
import { engineOf } from '../../runtime/create';
import type { Runtime } from '../../runtime/types';
import { describeError } from '../../sanitize/secrets';
import { raw } from '../../sql/sql';
import { readRows, runtimeToInspect } from '../inspection';
import { Project, type ProjectFlags } from '../project';
import { checkCapture } from './capture';
import { problem, type Check, type Finding, type Subject } from './check';
import { checkConsumers } from './consumers';
import { checkGrants } from './grants';
import { checkJobs } from './jobs';
import { checkLeases } from './leases';
import { checkMigrations } from './due-migrations';
import { checkProcesses } from './processes';

export interface DoctorFlags extends ProjectFlags {
  module?: string;
}

export interface Outcome {
  check: string;
  /** `skipped` where a problem that another check reports is in its way. */
  status: 'ok' | 'failed' | 'skipped';
  findings: Finding[];
}

const CHECKS: Record<string, Check> = {
  migrations: checkMigrations,
  grants: checkGrants,
  capture: checkCapture,
  jobs: checkJobs,
  consumers: checkConsumers,
  processes: checkProcesses,
  leases: checkLeases,
};

/** The errors that keep a check from running, and the checks that tell of their cause. */
const OBSTACLES = [
  ['TABLES_MISSING', 'migrations'],
  ['GRANT_MISSING', 'grants'],
] as const;

const CONNECT =
  'Check the connection settings, and that the database is running. ' +
  'For a new SQLite file, run `npx rdux install:migrations`, then `npx knex migrate:latest`.';

export async function examine(flags: DoctorFlags): Promise<Outcome[]> {
  const findings: Finding[] = [];
  const noting = (remedy: string) => (error: unknown) =>
    void findings.push(problem(describeError(error).message, remedy));

  const project = await Project.find(flags).catch(noting('Mend the knexfile, or give --knexfile.'));
  const own = flags.module
    ? await runtimeToInspect(project, flags.module).catch(
        noting('Give --module a file that loads, and exports the runtime.'),
      )
    : undefined;
  const runtime: Runtime | undefined =
    own ?? (project && (await runtimeToInspect(project).catch(noting(CONNECT))));
  try {
    const engine = runtime && engineOf(runtime);
    const answer = engine && (await readRows(engine.core, raw('select 1')).catch(noting(CONNECT)));
    const others: Outcome[] =
      engine && answer
        ? await runChecks({ engine, project, hasDefinitions: own !== undefined })
        : Object.keys(CHECKS).map((check) => ({ check, status: 'skipped', findings: [] }));
    return [outcomeOf('database', findings), ...others];
  } finally {
    await runtime?.close();
  }
}

async function runChecks(subject: Subject): Promise<Outcome[]> {
  const results = new Map<string, Finding[] | { error: unknown }>();
  for (const [check, run] of Object.entries(CHECKS))
    results.set(check, await run(subject).catch((error: unknown) => ({ error })));

  const hasFound = (check: string): boolean => {
    const result = results.get(check);
    return Array.isArray(result) && outcomeOf(check, result).status === 'failed';
  };
  return [...results].map(([check, result]) => {
    if (Array.isArray(result)) return outcomeOf(check, result);
    if (OBSTACLES.some(([code, teller]) => hasCode(result.error, code) && hasFound(teller)))
      return { check, status: 'skipped', findings: [] };
    const message = `This check could not be made: ${describeError(result.error).message}`;
    return outcomeOf(check, [problem(message, 'Mend that, and run `npx rdux doctor` again.')]);
  });
}

function outcomeOf(check: string, findings: Finding[]): Outcome {
  const status = findings.some(({ level }) => level === 'problem') ? 'failed' : 'ok';
  return { check, status, findings };
}
