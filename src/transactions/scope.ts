import type { Knex } from 'knex';
import { transactionAborted, type Driver } from '../drivers/driver';
import { scopeClient } from '../drivers/knex-handles';
import type { Connection, Deferred, Response } from '../drivers/wire';
import { RduxError } from '../errors';
import type { Executor, Row } from '../sql/sql';
import { raw, type Sql } from '../sql/sql';
import { currentFrame } from './context';

/** `certain` is false where a rollback may have happened out of rdux's sight. */
export type AfterCommit = (certain: boolean) => unknown;

/** One database transaction, shared by the scopes inside it. */
interface Session {
  driver: Driver;
  connection: Connection;
  /** The caller's transaction, where rdux only joined it. */
  foreign?: Knex.Transaction;
  /** The app opened savepoints of its own. */
  appSavepoints?: boolean;
  /** The error with which the database ended the transaction. */
  droppedBy?: unknown;
}

// Both databases take a repeated name to mean the newest savepoint that has it.
const [SAVEPOINT, RELEASE, ROLLBACK] = [
  raw('savepoint rdux'),
  raw('release rdux'),
  raw('rollback to rdux'),
];
const NO_OP = raw('select 1');

const connectionLosses = new WeakSet<object>();

/** Tells a query that lost its transaction's connection from a network error of the app's own. */
export function isConnectionLoss(error: unknown): boolean {
  return connectionLosses.has(error as object);
}

const ignore = (): void => undefined;

/**
 * A transaction, or a savepoint in one. Its statements and savepoints take turns, since on one
 * connection a savepoint would swallow whatever a sibling ran while it was open.
 */
export class Scope implements Executor {
  readonly afterCommit: AfterCommit[] = [];
  private readonly deferred: Deferred[] = [];
  private failure: { error: unknown } | undefined;
  private ended = false;
  private lastTurn: Promise<unknown> = Promise.resolve();
  private knexClient: Knex.Client | undefined;

  constructor(
    readonly session: Session,
    private readonly parent?: Scope,
  ) {}

  get open(): boolean {
    return !this.ended && !this.session.foreign?.isCompleted();
  }

  /** A Knex client whose queries run in this scope. */
  get client(): Knex.Client {
    return (this.knexClient ??= scopeClient(this));
  }

  async rows(statement: Sql): Promise<Row[]> {
    return (await this.turn(() => this.send(statement, { reads: true }))).rows;
  }

  async run(statement: Sql): Promise<number> {
    return (await this.turn(() => this.send(statement))).count;
  }

  /** Sends `statement` with the next one, or with the commit. Round trips are most of an action's cost. */
  defer(statement: Sql, unchanged?: () => Error): void {
    this.deferred.push({ statement, unchanged });
  }

  /** Out of turn: for whoever opens and ends this scope. */
  send(statement: Sql, options?: { reads?: boolean; patient?: boolean }): Promise<Response> {
    if (this.failure) throw this.failure.error;
    const { driver, connection } = this.session;
    const ahead = this.deferred.splice(0);
    if (ahead.length === 0) return driver.execute(connection, statement, options);
    return driver.execute(connection, statement, { ...options, ahead }).catch((error: unknown) => {
      // Whoever sent this may catch the error, but without the deferred statements nothing may commit.
      this.failure ??= { error };
      throw error;
    });
  }

  /** A child that uses its parent's handle runs in its own savepoint, not behind it. */
  innermost(): Scope {
    const current = currentFrame(this.session.driver.client)?.scope;
    for (let scope = current; scope; scope = scope.parent) {
      if (scope === this && current) return current;
    }
    return this;
  }

  /** Sends what was deferred. The app's own statements must come after it, and can't carry it. */
  async flush(): Promise<void> {
    if (this.deferred.length > 0) await this.turn(() => this.send(NO_OP));
  }

  savepoint<T>(task: (scope: Scope) => Promise<T>): Promise<T> {
    const { driver, connection } = this.session;
    return this.enqueue(async () => {
      this.assertUsable();
      const scope = new Scope(this.session, this);
      await this.send(SAVEPOINT);
      try {
        const value = await task(scope);
        await scope.end();
        this.assertUsable();
        await scope.send(RELEASE);
        for (const hook of scope.afterCommit) this.afterCommit.push(hook);
        return value;
      } catch (error) {
        await scope.end();
        if (!this.open) throw error;
        try {
          await driver.execute(connection, RELEASE, { ahead: [{ statement: ROLLBACK }] });
        } catch (cause) {
          this.session.droppedBy ??= cause;
          driver.wire.abandon(connection, cause);
        }
        throw error;
      }
    });
  }

  /** Lets what is under way finish, and refuses all that comes later. */
  end(): Promise<void> {
    return this.enqueue(() => {
      this.ended = true;
    });
  }

  assertUsable(): void {
    if (this.session.droppedBy) throw transactionAborted(this.session.droppedBy);
    if (this.open) return;
    throw new RduxError(
      'TRANSACTION_ENDED',
      'This transaction has ended. Await every query before the performer returns, ' +
        'and use `runtime.db` for work that comes later.',
    );
  }

  turn<T>(task: () => Promise<T>): Promise<T> {
    return this.enqueue(async () => {
      this.assertUsable();
      try {
        return await task();
      } catch (error) {
        const { driver, connection } = this.session;
        if (driver.wire.classify(error) === 'unavailable') connectionLosses.add(error as object);
        if (await driver.wire.droppedTransaction(connection, driver.client)) {
          this.session.droppedBy = error;
        }
        throw error;
      }
    });
  }

  private enqueue<T>(task: () => T | Promise<T>): Promise<T> {
    const turn = this.lastTurn.then(task);
    this.lastTurn = turn.then(ignore, ignore);
    return turn;
  }
}
