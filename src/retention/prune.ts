import type { Core } from '../actions/core';
import { requireFilter, textIs, toTime } from '../sql/conditions';
import { firstIdAt } from '../sql/ids';
import type { Executor } from '../sql/sql';
import { allOf, NOTHING, oneOf, raw, sql, type Sql } from '../sql/sql';
import { BLOCKS_REVERTS } from '../undo/newer';
import { isObject, isPositiveInteger } from '../validation';
import { withDescendants } from './family';

const FINISHED = {
  actions: ['ok', 'failed', 'rolled_back', 'interrupted'],
  processes: ['ok', 'failed', 'compensated'],
  jobs: ['done'],
} as const;

type Subject = keyof typeof FINISHED;
type FinishedStatus = (typeof FINISHED)[Subject][number];

export interface PruneOptions {
  /** Deletes what finished before this time. */
  before: Date | string;
  name?: string | string[];
  status?: FinishedStatus | FinishedStatus[];
  /** Counts, and deletes nothing. */
  dryRun?: boolean;
  /** Top-level rows per transaction. Default 500. */
  batchSize?: number;
  onProgress?: (counts: PruneReport) => void;
}

export type PruneReport = Record<Subject, number>;

export async function prune(core: Core, options: PruneOptions): Promise<PruneReport> {
  const { database } = core;
  const selects = selection(core, options);
  const { dryRun = false, batchSize = 500, onProgress } = options;
  requireFilter(
    isPositiveInteger(batchSize) && batchSize <= 10_000,
    'batchSize',
    'from 1 to 10,000',
  );
  await core.schema.verify();

  const report: PruneReport = { actions: 0, processes: 0, jobs: 0 };
  const conditions: Record<Subject, Sql> = {
    // Before their processes, whose status says whether the steps can still be needed.
    actions: sql`${selects('actions')} and ${isNeededByNothing(selects('processes'))}`,
    processes: selects('processes'),
    jobs: selects('jobs'),
  };
  for (const [subject, condition] of Object.entries(conditions) as [Subject, Sql][]) {
    const table = raw(`rdux_${subject}`);
    for (let after: unknown = firstIdAt(new Date(0)); after !== undefined;) {
      const batch = async (executor: Executor): Promise<void> => {
        const locking = dryRun ? raw('') : database.dialect.skipLocked;
        const rows = await executor.rows(
          sql`select id from ${table} where id > ${after} and ${condition} order by id limit ${batchSize} ${locking}`,
        );
        after = rows.at(-1)?.id;
        const ids = oneOf(
          'id',
          rows.map(({ id }) => id),
        );
        if (subject === 'actions') report.actions += await deleteActions(executor, ids, dryRun);
        else
          report[subject] += dryRun
            ? rows.length
            : await executor.run(sql`delete from ${table} where ${ids}`);
      };
      await (dryRun ? batch(database) : database.transaction(batch));
      onProgress?.({ ...report });
    }
  }
  return report;
}

function selection({ database }: Core, options: PruneOptions): (subject: Subject) => Sql {
  requireFilter(isObject(options), 'before', 'given');
  const known = ['before', 'name', 'status', 'dryRun', 'batchSize', 'onProgress'];
  const stray = Object.keys(options).find((key) => !known.includes(key));
  // Overlooking it would delete more than was asked for.
  requireFilter(stray === undefined, stray ?? '', `left out: \`prune\` takes ${known.join(', ')}`);
  const before = toTime(options.before, 'before');
  const all: string[] = [...new Set(Object.values(FINISHED).flat())];
  const wanted = options.status === undefined ? all : [options.status].flat();
  requireFilter(
    wanted.every((status) => all.includes(status)),
    'status',
    `one of ${all.join(', ')}`,
  );
  const named =
    options.name === undefined ? [] : [textIs('name')(options.name, 'name', database.dialect)];
  return (subject) => {
    const finished = sql`finished_at < ${before} and ${oneOf(
      'status',
      FINISHED[subject].filter((status) => wanted.includes(status)),
    )}`;
    // What was erased before it finished never will.
    const abandoned =
      subject !== 'jobs' && options.status === undefined ? sql`or erased_at < ${before}` : NOTHING;
    return allOf([sql`id < ${firstIdAt(before)} and (${finished} ${abandoned})`, ...named]);
  };
}

function isNeededByNothing(prunedProcess: Sql): Sql {
  return sql`parent_id is null
    and not exists (select 1 from rdux_processes where id = rdux_actions.process_id
      and status not in ('ok', 'compensated') and not coalesce(${prunedProcess}, false))`;
}

/** Deletes the families of these top-level actions, but for those with unfinished work in them. */
async function deleteActions(executor: Executor, roots: Sql, dryRun: boolean): Promise<number> {
  const doomed = sql`${withDescendants(roots)}
    select id from family where root not in (
      select root from family join rdux_actions using (id)
      where (status in ('pending', 'running') and erased_at is null) or exists (select 1 from rdux_jobs where action_id = family.id and status <> 'done'))`;
  const ids = (await executor.rows(doomed)).map(({ id }) => id);
  const count = ids.length;
  while (!dryRun && ids.length > 0) {
    const chunk = ids.splice(0, 5000);
    await rememberNewest(executor, oneOf('id', chunk));
    await executor.run(sql`delete from rdux_action_resources where ${oneOf('action_id', chunk)}`);
    await executor.run(sql`delete from rdux_actions where ${oneOf('id', chunk)}`);
  }
  return count;
}

/** An action that blocks an older one's revert must go on doing so when it is gone. */
async function rememberNewest(executor: Executor, ids: Sql): Promise<void> {
  const blockers = sql`from rdux_actions where ${ids} and ${BLOCKS_REVERTS}`;
  await executor.run(sql`insert into rdux_pruned_streams (stream_key, commit_order)
    select stream_key, max(commit_order) from (
      select '' as stream_key, commit_order ${blockers}
      union all select stream_key, commit_order ${blockers} and stream_key is not null
    ) as blockers where true group by stream_key order by stream_key
    on conflict (stream_key) do update set commit_order = excluded.commit_order
    where excluded.commit_order > rdux_pruned_streams.commit_order`);
}
