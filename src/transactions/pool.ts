import { promisify } from 'node:util';
import { databaseUnavailable, transactionAborted, type Driver } from '../drivers/driver';
import { acquireConnection } from '../drivers/knex-handles';
import type { Connection } from '../drivers/wire';
import { hasCode, RduxError } from '../errors';
import type { Lock } from '../sql/dialect';
import type { Executor, Row } from '../sql/sql';
import { raw, type Sql } from '../sql/sql';
import { Scope } from './scope';

const COMMIT = raw('commit');
const ROLLBACK = raw('rollback');

export interface Opening {
  lock?: Lock;
  /** Its first statement is rdux's own, so `begin` can wait and travel with that. */
  lazy?: boolean;
}

type ConnectionTask<T> = (connection: Connection) => Promise<T>;

/** Statements and transactions that stand alone, whatever action is running. */
export class Pool implements Executor {
  private readonly urgent = new Set<ConnectionTask<void>>();

  constructor(private readonly driver: Driver) {}

  async rows(statement: Sql): Promise<Row[]> {
    const options = { reads: true, patient: true };
    return (await this.borrow((on) => this.driver.execute(on, statement, options))).rows;
  }

  async run(statement: Sql): Promise<number> {
    return (await this.borrow((on) => this.driver.execute(on, statement, { patient: true }))).count;
  }

  async borrow<T>(task: ConnectionTask<T>): Promise<T> {
    const { client } = this.driver;
    let connection: Connection;
    try {
      connection = await acquireConnection(client);
    } catch (cause) {
      throw databaseUnavailable(cause);
    }
    try {
      for (const first of this.urgent) await first(connection);
      return await task(connection);
    } finally {
      void client.releaseConnection(connection);
    }
  }

  async transaction<T>(
    task: (scope: Scope) => Promise<T>,
    { lock, lazy }: Opening = {},
  ): Promise<T> {
    const { driver } = this;
    let scope!: Scope;
    const value = await this.borrow(async (connection) => {
      scope = new Scope({ driver, connection });
      let committing = false;
      try {
        const { begin, singleWriter } = driver.dialect;
        const locking = lock && driver.dialect.lock(lock);
        if (locking) scope.defer(begin);
        if (lazy && !singleWriter) scope.defer(locking ?? begin);
        else await scope.send(locking ?? begin, { patient: true });
        const value = await task(scope);
        await scope.end();
        if (scope.session.droppedBy) throw transactionAborted(scope.session.droppedBy);
        committing = true;
        await scope.send(COMMIT, { patient: true });
        return value;
      } catch (error) {
        await scope.end();
        await driver
          .execute(connection, ROLLBACK)
          .catch((cause: unknown) => driver.wire.abandon(connection, cause));
        throw committing && hasCode(error, 'DATABASE_UNAVAILABLE') ? commitUnknown(error) : error;
      }
    });
    for (const hook of scope.afterCommit) await hook(!scope.session.appSavepoints);
    return value;
  }

  /** For heartbeats, which must not wait in line behind the slow work that they vouch for. */
  async runUrgently(statement: () => Sql): Promise<void> {
    const { client, dialect } = this.driver;
    const run = async (connection: Connection): Promise<void> => {
      await this.driver.execute(connection, statement(), { patient: true });
    };
    if (dialect.singleWriter) return this.runFirst(run);
    const pool = client.pool as { numFree?: () => number } | undefined;
    if (pool?.numFree?.() !== 0) return this.borrow(run);

    const connection = (await client.acquireRawConnection()) as Connection;
    try {
      const afterCreate = client.config.pool?.afterCreate as
        ((connection: Connection, done: (error: unknown) => void) => void) | undefined;
      if (afterCreate) await promisify(afterCreate)(connection);
      await run(connection);
    } finally {
      await client.destroyRawConnection(connection);
    }
  }

  /** Whoever gets a connection next runs `task` before their own. */
  private runFirst(task: ConnectionTask<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      const first: ConnectionTask<void> = (connection) => {
        this.urgent.delete(first);
        return task(connection).then(resolve, reject);
      };
      this.urgent.add(first);
      this.borrow(() => Promise.resolve()).catch(reject);
    });
  }
}

function commitUnknown(cause: unknown): RduxError {
  return new RduxError(
    'COMMIT_UNKNOWN',
    'The connection was lost during the commit, so the change may or may not be saved. ' +
      'Look at the record, or repeat the call with the same idempotency key.',
    { cause },
  );
}
