import type { Knex } from 'knex';
import { Driver } from '../drivers/driver';
import { knexOn } from '../drivers/knex-handles';
import type { Dialect, Lock } from '../sql/dialect';
import type { Executor, Row, Sql } from '../sql/sql';
import { currentFrame, inFrame, type Frame, type Work } from './context';
import { appTransaction, joinTransaction } from './knex-transactions';
import { Pool, type Opening } from './pool';
import type { Scope } from './scope';

interface TransactionOptions extends Opening {
  /** Whose transaction this is. By default, the work that is running. */
  work?: Work;
}

/** Runs statements in the current action's transaction, and on the pool where there is none. */
export class Database implements Executor {
  readonly driver: Driver;
  readonly dialect: Dialect;
  readonly pool: Pool;
  /** The same rule as a Knex instance, for the app. */
  readonly knex: Knex;
  preparing: Promise<unknown> | undefined;

  constructor(knex: Knex, { preparedStatements = false } = {}) {
    this.driver = new Driver(knex, preparedStatements);
    this.dialect = this.driver.dialect;
    this.pool = new Pool(this.driver);
    this.knex = this.handle(() => {
      const { frame } = this;
      return frame?.scope?.client ?? frame?.work?.poolClient ?? this.driver.client;
    });
  }

  get frame(): Frame | undefined {
    return currentFrame(this.driver.client);
  }

  get scope(): Scope | undefined {
    return this.frame?.scope;
  }

  holdReadsFor(preparation: Promise<unknown>): void {
    this.preparing = preparation.then(() => (this.preparing = undefined));
  }

  rows(statement: Sql): Promise<Row[]> {
    if (this.preparing) return this.preparing.then(() => this.rows(statement));
    return (this.scope ?? this.pool).rows(statement);
  }

  run(statement: Sql): Promise<number> {
    return (this.scope ?? this.pool).run(statement);
  }

  /** A new transaction, or a savepoint in the current one. */
  transaction<T>(
    task: (scope: Scope) => Promise<T>,
    { lock, lazy, work = this.frame?.work }: TransactionOptions = {},
  ): Promise<T> {
    const enter = (scope: Scope): Promise<T> => this.within(scope, work, () => task(scope));
    const outer = this.scope;
    if (!outer) return this.pool.transaction(enter, { lock, lazy });
    return outer.savepoint(async (scope) => {
      if (lock) await this.lock(scope, lock);
      return enter(scope);
    });
  }

  async lock(scope: Scope, lock: Lock): Promise<void> {
    const statement = this.dialect.lock(lock);
    if (statement) await scope.run(statement);
  }

  within<T>(scope: Scope | undefined, work: Work | undefined, task: () => T): T {
    return inFrame({ client: this.driver.client, scope, work }, task);
  }

  join<T>(trx: Knex, task: () => Promise<T>): Promise<T> {
    return joinTransaction(this.driver, trx, task);
  }

  /** A Knex instance on whichever client `getClient` gives. */
  handle(getClient: () => Knex.Client): Knex {
    return knexOn(this.driver, getClient, appTransaction);
  }
}

/** For migrations, which are handed either the pool or a transaction. */
export function inMigration<T>(
  knex: Knex,
  task: (scope: Scope, database: Database) => Promise<T>,
  lock?: Lock,
): Promise<T> {
  const database = new Database(knex);
  const run = (): Promise<T> => database.transaction((scope) => task(scope, database), { lock });
  return knex.isTransaction ? database.join(knex, run) : run();
}
