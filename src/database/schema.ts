import * as actions from '../../migrations/20261220000001_rdux_actions';
import * as processes from '../../migrations/20261220000002_rdux_processes';
import * as events from '../../migrations/20261220000003_rdux_events';
import * as delivery from '../../migrations/20261220000004_rdux_delivery';
import * as waits from '../../migrations/20261220000005_rdux_waits';
import * as queues from '../../migrations/20261220000006_rdux_queues';
import * as links from '../../migrations/20261220000007_rdux_links';
import * as histories from '../../migrations/20261220000008_rdux_histories';
import * as changes from '../../migrations/20261220000009_rdux_changes';
import { grantMissing, tablesMissing } from '../drivers/failures';
import { raw } from '../sql/sql';
import type { Database } from '../transactions/database';
import { appliedMigrations, type Migration } from './migration';

/** In the order in which they run. */
export const MIGRATIONS: ReadonlyMap<string, Migration> = new Map(
  Object.entries({
    actions,
    processes,
    events,
    delivery,
    waits,
    queues,
    links,
    histories,
    changes,
  }),
);

// A program that uses nothing newer goes on working before the later ones have run.
const ESSENTIAL = ['actions', 'processes', 'events', 'delivery'];

const MIGRATIONS_DUE =
  'This version has migrations that have not run, and refuses what needs them. ' +
  'Run `npx rdux install:migrations`, then `npx knex migrate:latest`.';

/** Knows whether rdux's tables are there, so that no performer runs without them. */
export class Schema {
  /** Checked by callers first, which spares the hot path an `await`. */
  verified = false;
  verifiedForActions = false;
  /** `waits` and `queues` have run. What needs them is refused until then. */
  isCurrent = false;
  /** `links` has run. Nothing is refused for want of it. */
  ordersLinks = false;
  /** `changes` has run. */
  hasChanges = false;
  /** On PostgreSQL, a grant may allow `nextval` and not `currval`. */
  mayReadSequence = false;
  private migrating: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly selfMigrating: boolean,
  ) {
    // A failure is reported by the first call that needs the tables, which tries again.
    if (selfMigrating) database.holdReadsFor(this.migrate().catch(() => undefined));
  }

  async verify(): Promise<void> {
    if (this.verified) return;
    if (this.selfMigrating) return this.migrate();
    await this.look();
  }

  /** Looks again, until it is current. */
  async refresh(): Promise<void> {
    if (!this.isCurrent) await (this.verified ? this.look() : this.verify());
  }

  async refreshLinks(): Promise<void> {
    if (!this.ordersLinks) await (this.verified ? this.look() : this.verify());
  }

  /** Looks again, until `changes` has run. */
  async knowsChanges(): Promise<boolean> {
    if (!this.hasChanges) await (this.verified ? this.look() : this.verify());
    return this.hasChanges;
  }

  /** For what the first four migrations don't provide for. */
  async verifyCurrent(): Promise<void> {
    await this.refresh();
    if (!this.isCurrent) throw tablesMissing();
  }

  /** A grant on all tables leaves out the sequence, which an action needs only once it has run. */
  async verifyForActions(): Promise<void> {
    const { database } = this;
    await this.verify();
    if (database.dialect.name === 'postgres') {
      const [sequence] = await database.rows(
        raw(`select has_sequence_privilege('rdux_commit_order', 'usage, update') as usable,
          has_sequence_privilege('rdux_commit_order', 'usage, select') as readable`),
      );
      if (!sequence?.usable) throw grantMissing('it may not use the sequence');
      this.mayReadSequence = Boolean(sequence.readable);
    }
    this.verifiedForActions = this.verified;
  }

  migrate(): Promise<void> {
    const run = async (): Promise<void> => {
      for (const { up } of MIGRATIONS.values()) await up(this.database.driver.knex);
      this.verified = this.isCurrent = this.ordersLinks = this.hasChanges = !this.database.scope;
    };
    return (this.migrating ??= run().finally(() => (this.migrating = undefined)));
  }

  private async look(): Promise<void> {
    const { database } = this;
    const applied = await appliedMigrations(database, database.dialect);
    if (ESSENTIAL.some((name) => !applied.includes(name))) throw tablesMissing();
    this.verified = true;
    this.isCurrent = applied.includes('waits') && applied.includes('queues');
    this.ordersLinks = applied.includes('links');
    this.hasChanges = applied.includes('changes');
    if ([...MIGRATIONS.keys()].some((name) => !applied.includes(name)))
      database.driver.log.warnOnce(MIGRATIONS_DUE);
  }
}
