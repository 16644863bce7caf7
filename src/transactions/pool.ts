import type { Driver, Execution } from '../drivers/driver';
import { conflictIn, databaseUnavailable } from '../drivers/failures';
import { shapeOfPool } from '../drivers/knex-pools';
import type { Connection, Response } from '../drivers/wire';
import { RduxError } from '../errors';
import { type Executor, type Row, type Sql } from '../sql/sql';
import { breathe } from './breathe';
import { begin, OWN_TRANSACTION, type Opening } from './own-transaction';
import { Scope } from './scope';
import { Session } from './session';
import { AppSettings, READ_HOME, type Home } from './settings';
import { straysOf, type Strays } from './strays';

const ignore = (): void => undefined;

type ConnectionTask<T> = (connection: Connection) => Promise<T>;

/** Statements and transactions that stand alone, whatever action is running. */
export class Pool implements Executor {
  /** Reads what has committed, for a caller that holds a connection and so can't wait for one. */
  readonly beside: Pick<Executor, 'rows'> = {
    rows: async (statement) =>
      (await this.withoutWaiting((on) => this.execute(on, statement, { reads: true }))).rows,
  };
  /** Each is shown every connection that is taken, before anything runs on it. */
  readonly greeters = new Set<(connection: Connection) => void>();
  private readonly strays: Strays;
  private readonly urgent = new Set<ConnectionTask<void>>();
  private knownHome: Home | undefined;
  private lastExtra: Promise<unknown> = Promise.resolve();

  constructor(private readonly driver: Driver) {
    this.strays = straysOf(driver);
  }

  async rows(statement: Sql): Promise<Row[]> {
    return (await this.borrow((on) => this.execute(on, statement, { reads: true }))).rows;
  }

  async run(statement: Sql): Promise<number> {
    return (await this.borrow((on) => this.execute(on, statement))).count;
  }

  /** One statement outside any transaction, with the outcome that it has at read committed. */
  async execute(connection: Connection, statement: Sql, options?: Execution): Promise<Response> {
    // A serializable statement would also bring conflicts on the performers' transactions.
    if (this.knownHome?.isolation !== 'serializable') {
      try {
        return await this.driver.execute(connection, statement, { patient: true, ...options });
      } catch (error) {
        if (conflictIn(error) !== 'serialization') throw error;
      }
    }
    const send = (scope: Scope): Promise<Response> => scope.send(statement, options);
    return (await this.transactionOn(connection, send, { lazy: true })).value;
  }

  async borrow<T>(task: ConnectionTask<T>): Promise<T> {
    if (this.driver.dialect.singleWriter) await breathe();
    let connection: Connection;
    try {
      connection = await this.strays.acquire();
    } catch (cause) {
      throw cause instanceof RduxError ? cause : databaseUnavailable(cause);
    }
    try {
      for (const greet of this.greeters) greet(connection);
      for (const first of this.urgent) await first(connection);
      return await task(connection);
    } finally {
      this.strays.release(connection);
    }
  }

  async transaction<T>(task: (scope: Scope) => Promise<T>, opening: Opening = {}): Promise<T> {
    const { scope, value } = await this.borrow((on) => this.transactionOn(on, task, opening));
    for (const hook of scope.afterCommit) await hook(!scope.session.hasAppRollbacks);
    return value;
  }

  async home(): Promise<Home> {
    return (this.knownHome ??= (await this.beside.rows(READ_HOME))[0] as unknown as Home);
  }

  /** For heartbeats, which must not wait in line behind the slow work that they vouch for. */
  async runUrgently(statement: () => Sql): Promise<void> {
    const run = async (connection: Connection): Promise<void> => {
      await this.execute(connection, statement());
    };
    return this.driver.dialect.singleWriter ? this.runFirst(run) : this.withoutWaiting(run);
  }

  private async transactionOn<T>(
    connection: Connection,
    task: (scope: Scope) => Promise<T>,
    opening: Opening,
  ): Promise<{ scope: Scope; value: T }> {
    const { driver } = this;
    if (!this.knownHome && !driver.dialect.singleWriter) {
      const { rows } = await driver.execute(connection, READ_HOME, { reads: true });
      this.knownHome = rows[0] as unknown as Home;
    }
    const { knownHome: home } = this;
    const { isolation = 'read committed', readOnly } = opening;
    const session = new Session(driver, connection, {
      readOnly,
      isolation: isolation === 'default' ? undefined : isolation,
      serializable:
        (isolation === 'default' ? home?.isolation : home && isolation) === 'serializable',
      settings: home && new AppSettings(home),
    });
    const scope = new Scope(session, OWN_TRANSACTION);
    this.strays.transactions++;
    try {
      await begin(scope, opening);
      return { scope, value: await scope.complete(task) };
    } catch (error) {
      await scope.cut(error);
      throw error;
    } finally {
      this.strays.transactions--;
      const { after } = driver.dialect.readOnly;
      if (readOnly && after) await driver.execute(connection, after);
    }
  }

  /** Where the pool has no connection to spare, one more is opened: one at a time, and briefly. */
  private withoutWaiting<T>(task: ConnectionTask<T>): Promise<T> {
    const shape = shapeOfPool(this.driver.root);
    if (!shape || shape.spare > 0) return this.borrow(task);
    const turn = this.lastExtra.then(() => shape.onExtra(task));
    this.lastExtra = turn.catch(ignore);
    return turn;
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
