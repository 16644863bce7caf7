import type { Command } from 'commander';
import { divertLogs, moduleOption } from '../app-module';
import { labelled } from '../format';
import { withProjectOptions } from '../install';
import { counted, write, writeJson } from '../terminal';
import { examine, type DoctorFlags, type Outcome } from './examine';

export function addDoctor(program: Command): void {
  withProjectOptions(program.command('doctor'))
    .description('check migrations, grants, capture and waiting work, and change nothing')
    .option('--json', 'the report as JSON')
    .addOption(moduleOption())
    .action(async (flags: DoctorFlags & { json?: boolean }) => {
      divertLogs();
      const outcomes = await examine(flags);
      const findings = outcomes.flatMap(({ check, findings }) =>
        findings.map((finding) => ({ check, ...finding })),
      );
      const problems = findings.filter(({ level }) => level === 'problem').length;
      if (problems > 0) process.exitCode = 1;
      if (flags.json) {
        const checks = Object.fromEntries(outcomes.map(({ check, status }) => [check, status]));
        return writeJson({ ok: problems === 0, checks, findings });
      }
      const verdict = problems === 0 ? 'All is well.' : `Found ${counted(problems, 'problem')}.`;
      return write(`${outcomes.map(outcomeText).join('')}\n${verdict}\n`);
    });
}

function outcomeText({ check, status, findings }: Outcome): string {
  const lines = findings.map(
    ({ level, message, remedy }) =>
      labelled(`  ${level}`, message) + labelled('    remedy', remedy),
  );
  return labelled(check, status) + lines.join('');
}
