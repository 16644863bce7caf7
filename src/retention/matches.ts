import { chunks } from '../sql/chunks';
import { join, NOTHING, oneOf, raw, sql, type Row, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';
import type { Eraser } from './eraser';
import {
  findFollowers,
  findShared,
  followerSearch,
  recallFollowers,
  type Followers,
} from './followers';
import { belongingTo, byIds, COLUMNS, sourceOf, valuesOf, WAITS, type Search } from './searches';
import type { Subject } from './subject';

/**
 * A payload is handed on: between parents and children, to reverts and retries, between a process and
 * its steps, and to reactors and consumers. With `lock`, a match can't start to run or hand anything on
 * until the transaction ends. One that another transaction holds counts as running: waiting for it
 * could deadlock with that one.
 */
export class Matches {
  readonly actions = new Set<string>();
  readonly processes = new Set<string>();
  readonly events = new Set<string>();
  readonly running = new Set<string>();
  /** Work that only stands near the subject may be needed, as to delete them elsewhere. */
  readonly waiting = new Set<string>();
  /** Actions that have been erased before. */
  readonly erased = new Set<string>();
  /** The matches that only their meta leads to. */
  readonly followers = new Set<string>();
  private readonly seen = new Map<string, Row>();
  private readonly leftProcesses: string[] = [];
  /** Actions whose events have yet to be looked for. */
  private readonly emitters: string[] = [];
  private readonly roots: Search[];
  private isPastRoots = false;

  private constructor(
    private readonly database: Database,
    private readonly subject: Subject,
    private readonly lock: boolean,
    private readonly eraser: Eraser,
  ) {
    const { actions, byActor } = subject;
    this.roots = [{ table: 'actions', where: actions, reach: 'process' }];
    if (byActor) this.roots.push({ table: 'processes', where: byActor, reach: 'process' });
  }

  static async find(
    database: Database,
    subject: Subject,
    lock: boolean,
    eraser: Eraser,
  ): Promise<Matches> {
    const matches = new Matches(database, subject, lock, eraser);
    const roots = await matches.search(matches.roots);
    const theirOwn = new Set(matches.actions);
    matches.isPastRoots = true;
    await matches.addParents(roots);
    await matches.addEvents(subject.events);
    await matches.addAllFollowers();
    // Without its steps' notes and down payloads, a process could only repeat them, or get stuck.
    const stepsOf = (left: Set<string>): Set<string> =>
      belongingTo(
        matches.leftProcesses.filter((id) => left.has(id)),
        [...matches.seen.values()],
      );
    for (const id of stepsOf(matches.running)) matches.actions.delete(id);
    for (const id of stepsOf(matches.waiting)) if (!theirOwn.has(id)) matches.actions.delete(id);
    return matches;
  }

  /** A job has the content in its hands, and may yet write it into an error or an action. */
  async addBusy(): Promise<void> {
    const { actions, erased, waiting, events, eraser } = this;
    const jobs = await this.database.rows(sql`select id, action_id, event_id from rdux_jobs
      where status = 'running' and status <> 'done'`);
    const busy = jobs
      .filter(({ id }) => id !== eraser.jobId)
      .flatMap(({ action_id, event_id }) => [action_id, event_id] as string[])
      .filter((id) => !eraser.records.has(id))
      .filter((id) => [actions, erased, waiting, events].some((ids) => ids.has(id)));
    // A job may have come and gone during the search, and have handed the content on.
    for (const id of [...busy, ...(await this.findLatecomers())]) {
      this.running.add(id);
      waiting.delete(id);
    }
  }

  /** The ids of those that have been stored since the search. */
  private async findLatecomers(): Promise<string[]> {
    const { database } = this;
    if (!this.lock || database.dialect.singleWriter) return [];
    const { actions, processes } = await findFollowers(database, this.causes());
    const searches = [...this.roots];
    for (const [table, found] of Object.entries({ actions, processes }))
      searches.push(...byIds(table as Search['table'], this.unseen(found), 'self'));
    const all = searches.map((search) => sql`select id ${sourceOf(search)} and erased_at is null`);
    const rows = await database.rows(join(all, ' union all '));
    return this.unseen(rows.map(({ id }) => id as string));
  }

  private unseen(ids: string[]): string[] {
    return ids.filter((id) => !this.seen.has(id));
  }

  private causes(): string[] {
    return [...this.seen.keys(), ...this.events];
  }

  /** Takes what these find, and all that is within their reach. Gives the rows that they find themselves. */
  private async search(first: Search[]): Promise<Row[]> {
    const found: Row[][] = [];
    const pending = [...first];
    for (const search of pending) {
      const { rows, fresh } = await this.take(search);
      if (found.length < first.length) found.push(rows);
      pending.push(...this.onwardFrom(fresh, search));
    }
    return found.flat();
  }

  private async take(search: Search): Promise<{ rows: Row[]; fresh: Row[] }> {
    const { database, seen } = this;
    const { table, reach } = search;
    const from = sourceOf(search);
    const locking = this.lock ? database.dialect.skipLocked : NOTHING;
    const waits = this.isPastRoots ? sql`status <> 'running' and ${WAITS[table]}` : raw('1 = 0');
    const resting = await database.rows(
      sql`select id ${from} and status <> 'running' and not (${waits}) ${locking}`,
    );
    const held = new Set(resting.map(({ id }) => id));
    const rows = await database.rows(
      sql`select ${COLUMNS[table]}, case when ${waits} then id end as waits ${from}`,
    );
    const fresh = rows.filter(({ id }) => !seen.has(id as string));
    for (const row of fresh) {
      const id = row.id as string;
      seen.set(id, row);
      if (table === 'processes' && !held.has(id)) this.leftProcesses.push(id);
      if (table === 'actions' && reach !== 'self') this.emitters.push(id);
      const isSpared = !!row.waits || (this.isPastRoots && this.eraser.records.has(id));
      if (row.erased_at === null)
        this[held.has(id) ? table : isSpared ? 'waiting' : 'running'].add(id);
      else if (table === 'actions' && held.has(id)) this.erased.add(id);
    }
    return { rows, fresh };
  }

  private *onwardFrom(rows: Row[], { table, reach }: Search): Generator<Search> {
    const children = reach === 'self' ? [] : ['parent_id'];
    const steps = reach === 'self' ? [] : ['process_id'];
    const links = table === 'actions' ? [...children, 'origin_id', 'retry_of'] : steps;
    for (const ids of chunks(valuesOf(rows, 'id')))
      for (const column of links) yield { table: 'actions', where: oneOf(column, ids), reach };

    // Someone who only retried another's action, or supplied a step, does not take those along.
    const { byActor } = this.subject;
    const own = byActor && sql`(${byActor} or actor_id is null)`;
    if (reach === 'process') yield* byIds('processes', valuesOf(rows, 'process_id'), reach, own);
    yield* byIds('actions', valuesOf(rows, 'retry_of'), reach, own);
  }

  /** A parent that is about others too goes alone, and one that is another actor's stays. */
  private async addParents(children: Row[]): Promise<void> {
    const { database, subject } = this;
    for (let ids = valuesOf(children, 'parent_id'); ids.length > 0;) {
      const shared = await findShared(database, subject, ids, { deep: true });
      const own = ids.filter((id) => !shared.has(id));
      const searches = subject.byActor
        ? byIds('actions', own, 'self')
        : [...byIds('actions', own, 'children'), ...byIds('actions', [...shared], 'self')];
      const parents = await this.search(searches);
      if (!subject.byActor) await this.addProcesses(valuesOf(parents, 'process_id'));
      ids = valuesOf(parents, 'parent_id');
    }
  }

  /** One whose steps are about others too goes without them. */
  private async addProcesses(ids: string[]): Promise<void> {
    const shared = await findShared(this.database, this.subject, ids, {
      deep: true,
      by: 'process_id',
    });
    const own = ids.filter((id) => !shared.has(id));
    await this.search([
      ...byIds('processes', own, 'process'),
      ...byIds('processes', [...shared], 'self'),
    ]);
  }

  private async addEvents(where: Sql): Promise<void> {
    const rows = await this.database.rows(
      sql`select id from rdux_events where ${where} and not ${this.subject.othersEvent}`,
    );
    for (const id of valuesOf(rows, 'id')) this.events.add(id);
  }

  private async addAllFollowers(): Promise<void> {
    const { database, subject } = this;
    const followersOf = followerSearch(database);
    await this.addFollowers(await recallFollowers(database, subject));
    for (const asked = new Set<string>(); ;) {
      // Of an action on several people, there is no telling which events are about which.
      const emitters = this.emitters.splice(0);
      const shared = subject.byActor
        ? undefined
        : await findShared(database, subject, emitters, { deep: false });
      for (const ids of chunks(emitters.filter((id) => !shared?.has(id))))
        await this.addEvents(oneOf('action_id', ids));

      const causes = this.causes().filter((id) => !asked.has(id));
      if (causes.length === 0) return;
      for (const id of causes) asked.add(id);
      await this.addFollowers(await followersOf(causes));
    }
  }

  /** A child inherits its parent's cause, so only the topmost are taken for followers. */
  private async addFollowers({ actions, processes, events }: Followers): Promise<void> {
    const { database, subject } = this;
    const inherited = new Set([...actions, ...processes]);
    const tops: string[] = [];
    for (const ids of chunks(this.unseen(actions))) {
      const rows = await database.rows(
        sql`select id, parent_id from rdux_actions where ${oneOf('id', ids)}`,
      );
      const own = rows.filter(({ parent_id }) => !inherited.has(parent_id as string));
      tops.push(...valuesOf(own, 'id'));
    }
    const shared = subject.byActor
      ? new Set<string>()
      : await findShared(database, subject, tops, { deep: true });
    const own = tops.filter((id) => !shared.has(id));
    const found = await this.search([
      ...byIds('processes', this.unseen(processes), 'children'),
      ...byIds('actions', own, 'children'),
      ...byIds('actions', [...shared], 'self'),
    ]);
    for (const id of valuesOf(found, 'id')) this.followers.add(id);

    const alone = events.filter((id) => !this.events.has(id));
    for (const ids of chunks(alone))
      await this.addEvents(sql`${oneOf('id', ids)} and action_id is null`);
    for (const id of alone) if (this.events.has(id)) this.followers.add(id);
  }
}
