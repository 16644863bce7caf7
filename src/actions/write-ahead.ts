import { hasCode } from '../errors';
import { sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import { detached } from '../transactions/context';
import type { Database } from '../transactions/database';
import { actionsTable, type StoredAction } from './table';

interface Waiting {
  row: Changes<StoredAction>;
  resolve: () => void;
  reject: (error: unknown) => void;
}

/** A condition that an insert tests on its way, which spares a statement. */
export interface Rider {
  question: Sql;
  onNo: () => void;
}

// Bounds the size of one statement, whose payloads may each be megabytes.
const MAX_BATCH = 32;

/**
 * Commits `running` records. Those that arrive while one insert is under way share the next, and
 * so its commit. No one waits for a batch to fill.
 */
export class WriteAhead {
  private readonly waiting: Waiting[] = [];
  private flushing = false;

  constructor(
    private readonly database: Database,
    private readonly riderDue: () => Rider | undefined,
  ) {}

  commit(row: Changes<StoredAction>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ row, resolve, reject });
      if (!this.flushing) void detached(() => this.flush());
    });
  }

  private async flush(): Promise<void> {
    const { pool } = this.database;
    this.flushing = true;
    while (this.waiting.length > 0) {
      let batch: Waiting[] | undefined;
      try {
        await pool.borrow(async (connection) => {
          batch = this.waiting.splice(0, MAX_BATCH);
          const insert = actionsTable.insert(batch.map(({ row }) => row));
          const rider = this.riderDue();
          const statement = rider ? sql`${insert} returning ${rider.question} as yes` : insert;
          const { rows } = await pool.execute(connection, statement, { reads: !!rider });
          if (rows[0] && !rows[0].yes) rider?.onNo();
        });
        for (const { resolve } of batch ?? []) resolve();
      } catch (error) {
        await this.settleAlone(batch ?? this.waiting.splice(0), error);
      }
    }
    this.flushing = false;
  }

  /** One bad row must fail only its own action. */
  private async settleAlone(batch: Waiting[], error: unknown): Promise<void> {
    const failsAll = batch.length === 1 || hasCode(error, 'DATABASE_UNAVAILABLE', 'TABLES_MISSING');
    for (const { row, resolve, reject } of batch) {
      if (failsAll) reject(error);
      else await this.database.pool.run(actionsTable.insert([row])).then(resolve, reject);
    }
  }
}
