import { triggersFor } from '../../capture/triggers';
import type { TableState } from '../../capture/types';
import { tablesMissing } from '../../drivers/failures';
import { reading } from '../inspection';
import { hint, problem, shellWord, type Finding, type Subject } from './check';

export async function checkCapture({ engine: { core } }: Subject): Promise<Finding[]> {
  const { database, schema } = core;
  const tables = await reading(core, async () => {
    if (!(await schema.knowsChanges())) throw tablesMissing();
    return triggersFor(database.dialect).survey(database);
  });
  if (tables.some(({ coverage }) => coverage === 'captured'))
    return tables.flatMap((table) => [...uncovered(table), ...stale(table)]);
  if (tables.every(({ coverage }) => coverage === 'left out')) return [];
  return [
    hint(
      'No table is captured.',
      'To record every row change and undo with no code, run `npx rdux generate capture`.',
    ),
  ];
}

function uncovered({ name, key, coverage }: TableState): Finding[] {
  if (coverage !== 'uncovered') return [];
  const what = key.length > 0 ? 'capture it' : 'leave it out, since it has no primary key';
  return [
    problem(
      `The table '${name}' is neither captured nor left out, so an action that writes to it can't be undone automatically.`,
      `Run \`npx rdux generate capture\`, then \`npx knex migrate:latest\`, to ${what}.`,
    ),
  ];
}

function stale({ name, key, stale }: TableState): Finding[] {
  if (!stale) return [];
  const first = key.length > 0 ? '' : 'Give it a primary key again, or leave it out with `false`. ';
  const loss = stale.misses ? ' Changes to it go unrecorded meanwhile.' : '';
  return [
    problem(
      `The triggers of '${name}' are stale: ${stale.reason.replace(/\.$/, '')}.${loss}`,
      `${first}Run \`npx rdux generate capture ${shellWord(name)}\`, then \`npx knex migrate:latest\`.`,
    ),
  ];
}
