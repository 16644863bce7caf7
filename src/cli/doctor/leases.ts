import { hasStatus } from '../../sql/conditions';
import { raw, sql } from '../../sql/sql';
import { readRows } from '../inspection';
import { counted } from '../terminal';
import { isHeldAt } from './backlog';
import { problem, type Finding, type Subject } from './check';

const KINDS = [
  { table: 'rdux_actions', token: 'id', usual: 'ok', nouns: ['action', 'actions'] },
  { table: 'rdux_jobs', token: 'lease_token', usual: 'done', nouns: ['job', 'jobs'] },
  { table: 'rdux_processes', token: 'lease_token', usual: 'ok', nouns: ['process', 'processes'] },
] as const;

const RECOVER = 'Keep a worker running, or run `npx rdux recover --module <file>`.';
const ONE_WRITER = ' On SQLite, a transaction that is still open also keeps heartbeats out.';

/** Running records whose holder has died, and that nothing has recovered. */
export async function checkLeases({ engine: { core } }: Subject): Promise<Finding[]> {
  const { dialect } = core.database;
  // A worker looks twice in that time.
  const aLeaseAgo = sql`${dialect.now} - ${raw(String(core.leases.leaseMs))}`;
  const findings: Finding[] = [];
  for (const { table, token, usual, nouns } of KINDS) {
    const rows = await readRows(
      core,
      sql`select name, count(*) as count from ${raw(table)}
        where ${hasStatus(['running'], usual)} and not ${isHeldAt(table, token, aLeaseAgo)}
        group by name order by name`,
    );
    for (const { name, count } of rows) {
      const what = `${counted(Number(count), nouns[0], nouns[1])} named '${name as string}'`;
      const message = `Still marked as running, with a dead lease: ${what}.`;
      findings.push(problem(message + (dialect.singleWriter ? ONE_WRITER : ''), RECOVER));
    }
  }
  return findings;
}
