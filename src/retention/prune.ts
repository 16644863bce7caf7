import type { Core } from '../actions/core';
import { changedTables } from '../capture/read/table';
import { chunks } from '../sql/chunks';
import { requireFilter, textIs, toTime } from '../sql/conditions';
import { firstIdAt } from '../sql/ids';
import type { Executor } from '../sql/sql';
import { allOf, NOTHING, oneOf, raw, sql, type Sql } from '../sql/sql';
import { BLOCKS_REVERTS } from '../undo/newer';
import { isObject, isPositiveInteger } from '../validation';
import { isOpenAttempt, withFamilies } from './family';
import { pruneChangesOf, pruneOwnerless, type ChangePruning } from './prune-changes';

const FINISHED = {
  actions: ['ok', 'failed', 'rolled_back', 'interrupted', 'cancelled'],
  processes: ['ok', 'failed', 'compensated', 'cancelled'],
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

export interface PruneReport extends Record<Subject, number> {
  /** If there are any: captured changes. */
  changes?: number;
}

// Far smaller than an action with its children and links.
const CHANGES_PER_ROW = 10;
const MOST_CHANGES = 10_000;

const FOLLOWS_ANOTHER = sql`(${isOpenAttempt('rdux_actions')} and exists (
  select 1 from rdux_actions as head where head.id = rdux_actions.retry_of))`;

const FOLLOWS_CANCELLED = sql`exists (
  select 1 from rdux_actions as head where head.id = rdux_actions.retry_of and head.status = 'cancelled')`;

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
  const tables = (await core.schema.knowsChanges()) ? await changedTables(database) : [];
  const changes: ChangePruning = {
    database,
    dryRun,
    size: Math.min(batchSize * CHANGES_PER_ROW, MOST_CHANGES),
    onBatch(count) {
      if (count > 0) report.changes = (report.changes ?? 0) + count;
      onProgress?.({ ...report });
    },
  };
  const isNeeded = neededByWork(selects, dryRun);
  const conditions: Record<Subject, Sql> = {
    // Before their steps, or a `resume` between the two would find a process without them.
    processes: selects('processes'),
    actions: sql`${selects('actions')} and parent_id is null and not ${FOLLOWS_ANOTHER}`,
    jobs: selects('jobs'),
  };
  for (const [subject, condition] of Object.entries(conditions) as [Subject, Sql][]) {
    const table = raw(`rdux_${subject}`);
    let after: unknown = firstIdAt(new Date(0));
    let gone: string[] = [];
    const batch = async (executor: Executor): Promise<boolean> => {
      const locking = dryRun ? NOTHING : database.dialect.skipLocked;
      const rows = await executor.rows(
        sql`select id from ${table} where id > ${after} and ${condition} order by id limit ${batchSize} ${locking}`,
      );
      const ids = rows.map(({ id }) => id);
      if (ids.length === 0) return false;
      after = ids.at(-1);
      const remove = (from: Sql): Promise<number> =>
        dryRun
          ? executor.rows(sql`select 1 ${from}`).then(({ length }) => length)
          : executor.run(sql`delete ${from}`);
      if (subject === 'actions') {
        gone = await deleteActions(executor, oneOf('id', ids), isNeeded, dryRun);
        report.actions += gone.length;
      } else report[subject] += await remove(sql`from ${table} where ${oneOf('id', ids)}`);
      if (subject === 'processes') {
        const signals = sql`${oneOf('process_id', ids)} and status = 'pending' and erased_at is null`;
        report.actions += await remove(sql`from rdux_actions where ${signals}`);
      }
      return true;
    };
    while (await (dryRun ? batch(database) : database.transaction(batch))) {
      onProgress?.({ ...report });
      if (tables.length > 0) await pruneChangesOf(changes, gone);
    }
  }

  const before = toTime(options.before, 'before');
  // What was changed outside any action has neither a name nor a status.
  const isNarrowed = options.name !== undefined || options.status !== undefined;
  for (const table of tables) {
    await pruneOwnerless(changes, { table, side: 'inside' }, before);
    if (!isNarrowed) await pruneOwnerless(changes, { table, side: 'outside' }, before);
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

/** For a member of a family. If it holds of one, they all stay. */
function neededByWork(selects: (subject: Subject) => Sql, dryRun: boolean): Sql {
  const stays = dryRun ? sql`and not coalesce(${selects('processes')}, false)` : NOTHING;
  return sql`(status in ('pending', 'running') and erased_at is null)
    or exists (select 1 from rdux_jobs where action_id = family.id and status <> 'done')
    or exists (select 1 from rdux_processes where id = rdux_actions.process_id
      and status not in ('ok', 'compensated', 'cancelled') ${stays})
    or (${FOLLOWS_ANOTHER} and (not coalesce(${selects('actions')} or ${FOLLOWS_CANCELLED}, false) or not exists (
      select 1 from family as same where same.id = rdux_actions.retry_of and same.root = family.root)))`;
}

/** Deletes the families of these top-level actions, but for those with unfinished work in them. */
async function deleteActions(
  executor: Executor,
  roots: Sql,
  isNeeded: Sql,
  dryRun: boolean,
): Promise<string[]> {
  const doomed = sql`${withFamilies(roots)}
    select distinct id from family where root not in (
      select root from family join rdux_actions using (id) where ${isNeeded})`;
  const ids = (await executor.rows(doomed)).map(({ id }) => id as string);
  for (const chunk of chunks(dryRun ? [] : ids, 5000)) {
    await rememberNewest(executor, oneOf('id', chunk));
    await executor.run(sql`delete from rdux_action_resources where ${oneOf('action_id', chunk)}`);
    await executor.run(sql`delete from rdux_actions where ${oneOf('id', chunk)}`);
  }
  return ids;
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
