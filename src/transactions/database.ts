import type { Knex } from 'knex';
import { Driver } from '../drivers/driver';
import { Log } from '../logger';
import { looksLikeRead } from '../sql/app-statements';
import type { Dialect } from '../sql/dialect';
import type { Executor, Row, Sql } from '../sql/sql';
import { requireArgument } from '../validation';
import { inRightScope } from './app-work';
import { LEFT_OPEN } from './author';
import { Calls } from './calls';
import {
  frameOf,
  inFrame,
  locate,
  runInFrame,
  signingEffects,
  type Frame,
  type Place,
  type Work,
} from './context';
import { Deadline } from './deadline';
import { joinedScope } from './joined';
import type { Opening } from './own-transaction';
import { Pool } from './pool';
import type { Scope } from './scope';
import { transactionEnded } from './session';

interface DatabaseOptions {
  preparedStatements?: boolean;
  joinKnex?: boolean;
}

interface TransactionOptions extends Opening {
  /** Whose transaction this is. By default, the work that is running. */
  work?: Work;
}

/** Where the app's work may run: in a scope, or with none on the pool. */
export interface Destination {
  scope: Scope | undefined;
  work: Work | undefined;
}

/** Runs work in the transaction that it belongs to, on the pool where there is none, or refuses it. */
export class Database implements Executor {
  readonly driver: Driver;
  readonly dialect: Dialect;
  readonly pool: Pool;
  readonly calls = new Calls();
  readonly joinsKnex: boolean;
  preparing: Promise<unknown> | undefined;

  constructor(knex: Knex, log = new Log(console), options: DatabaseOptions = {}) {
    this.driver = new Driver(knex, log, options.preparedStatements === true);
    this.dialect = this.driver.dialect;
    this.pool = new Pool(this.driver);
    this.joinsKnex = options.joinKnex === true;
  }

  get place(): Place {
    return locate(this.driver.root);
  }

  /** It may have ended, and then refuses what it is asked. */
  get scope(): Scope | undefined {
    return this.place.scope;
  }

  get frame(): Frame | undefined {
    return frameOf(this.driver.root);
  }

  get deadline(): Deadline | undefined {
    return this.frame?.deadline ?? undefined;
  }

  /** The running code is a part of some call into the runtime that has yet to return. */
  get isInCall(): boolean {
    for (let { frame } = this; frame; frame = frame.outer) {
      if (frame.byApp ? frame.scope?.fate === 'open' : frame.stage === 'running') return true;
    }
    return false;
  }

  holdReadsFor(preparation: Promise<unknown>): void {
    this.preparing = preparation.then(() => (this.preparing = undefined));
  }

  rows(statement: Sql): Promise<Row[]> {
    if (this.preparing) return this.preparing.then(() => this.rows(statement));
    return this.settled((place) => {
      if (place.is === 'live') return (place.scope ?? this.pool).rows(statement);
      if (place.midway || !looksLikeRead(statement.text)) return Promise.reject(transactionEnded());
      return (stillOpenAround(place.scope) ?? this.pool).rows(statement);
    });
  }

  run(statement: Sql): Promise<number> {
    return this.writing(({ scope }) => (scope ?? this.pool).run(statement));
  }

  /** A new transaction, or a savepoint in the current one. */
  transaction<T>(task: (scope: Scope) => Promise<T>, options: TransactionOptions = {}): Promise<T> {
    return this.writing((place) => {
      const { work = place.work, locks = [] } = options;
      const { deadline } = this;
      const enter = (scope: Scope): Promise<T> => this.within(scope, work, () => task(scope));
      if (!place.scope) {
        const around = options.author ? undefined : signingEffects(place.work)?.author;
        if (!around?.isLoose) return this.pool.transaction(cutAt(deadline, enter), options);
        const closed = around.doubt(LEFT_OPEN);
        const opening = { ...options, author: around };
        return this.pool.transaction(cutAt(deadline, enter), opening).finally(closed);
      }
      const lockAndEnter = async (scope: Scope): Promise<T> => {
        const locking = this.dialect.lock(locks);
        if (locking) await scope.run(locking);
        return enter(scope);
      };
      return place.scope.savepoint(cutAt(deadline, lockAndEnter), options.author);
    });
  }

  /** One that has yet to be started, within that of the running code. */
  newDeadline(what: string, ms: number | undefined, signal?: AbortSignal): Deadline | undefined {
    return ms === undefined ? undefined : new Deadline(what, ms, this.deadline, signal);
  }

  /** Once `deadline` has passed, all that `task` asks of the database is refused. */
  under<T>(deadline: Deadline | undefined, task: () => Promise<T>): Promise<T> {
    return deadline ? this.withDeadline(deadline, task).finally(() => deadline.stop()) : task();
  }

  /** Runs the app's code in `task` with a time of its own, if it is given one. */
  limited<T>(what: string, ms: number | undefined, task: () => Promise<T>): Promise<T> {
    const deadline = this.newDeadline(what, ms);
    deadline?.start();
    return this.under(deadline, () => this.inTime(task));
  }

  /** Gives up on the app's code in `task` when the running code's deadline passes. */
  inTime<T>(task: () => Promise<T>): Promise<T> {
    return this.deadline?.race(task) ?? task();
  }

  /** For recording what became of work whose time may be up. */
  overtime<T>(task: () => Promise<T>): Promise<T> {
    return this.deadline ? this.calls.track(() => this.withDeadline(null, task)) : task();
  }

  /** While `task` runs it is held to `scope`: if that ends, it is refused, and goes nowhere else. */
  within<T>(
    scope: Scope | undefined,
    work: Work | undefined,
    task: () => T | PromiseLike<T>,
  ): Promise<T> {
    return runInFrame(this.driver.root, { scope, work, joinsKnex: this.joinsKnex }, task);
  }

  /** Runs `task` in `frame`, unless the running code is there, or below it, already. */
  returnTo<T>(frame: Frame | undefined, task: () => T): T {
    for (let inner = this.frame; inner; inner = inner.outer) if (inner === frame) return task();
    return inFrame(this.driver.root, frame, task);
  }

  /** For code that does not belong to the frame in which it finds itself. */
  apart<T>(task: () => T): T {
    return inFrame(this.driver.root, undefined, task);
  }

  /** Runs `task` in a transaction that the app opened, and will end. */
  async join<T>(trx: Knex, task: () => Promise<T>): Promise<T> {
    requireArgument(
      (trx as Partial<Knex> | null)?.isTransaction,
      '`trx` must be a Knex transaction, as from `knex.transaction()`.',
    );
    return inRightScope(await this.scopeOf(trx as Knex.Transaction), async (scope) => {
      if (scope.fate !== 'open') throw transactionEnded();
      const { work } = this.place;
      return this.within(scope, work?.open ? work : undefined, task);
    });
  }

  scopeOf(trx: Knex.Transaction): Promise<Scope> {
    return joinedScope(trx, {
      driver: this.driver,
      home: () => this.pool.home(),
      afterwards: (hooks) => this.calls.track(() => this.within(undefined, undefined, hooks)),
    });
  }

  /**
   * Finds where one of the app's own statements or transactions may run. After a rollback it may only
   * read, and the database is the judge of that.
   */
  route<T>(use: (destination: Destination) => T): T | Promise<Awaited<T>> {
    const { place } = this;
    if (place.is === 'live' && !this.deadline?.error) return use(place);
    return this.settled(async (now): Promise<Awaited<T>> => {
      if (now.is === 'live') return await use(now);
      if (now.midway) throw transactionEnded();
      const around = stillOpenAround(now.scope);
      if (around) return await use({ scope: around, work: undefined });
      const read = async (scope: Scope): Promise<Awaited<T>> =>
        await use({ scope, work: undefined });
      return this.pool.transaction(read, { readOnly: true });
    });
  }

  /** Waits until the transaction that the running code began in has ended, if it is ending. */
  settled<T>(task: (place: Exclude<Place, { is: 'ending' }>) => Promise<T>): Promise<T> {
    const { place, deadline } = this;
    if (deadline?.error) return Promise.reject(deadline.error);
    return place.is === 'ending' ? place.scope.ended.then(() => this.settled(task)) : task(place);
  }

  private withDeadline<T>(deadline: Deadline | null, task: () => Promise<T>): Promise<T> {
    const { scope, work } = this.place;
    return runInFrame(this.driver.root, { scope, work, deadline }, task);
  }

  private writing<T>(task: (destination: Destination) => Promise<T>): Promise<T> {
    return this.settled((place) => {
      return place.is === 'lost' ? Promise.reject(transactionEnded()) : task(place);
    });
  }
}

function cutAt<T>(
  deadline: Deadline | undefined,
  task: (scope: Scope) => Promise<T>,
): (scope: Scope) => Promise<T> {
  if (!deadline) return task;
  return (scope) =>
    deadline.race(
      () => task(scope),
      (error) => {
        if (scope.hasEnded) return;
        scope.session.cancel(error);
        void scope.cut(error);
      },
    );
}

function stillOpenAround(scope: Scope): Scope | undefined {
  return scope.lineage.find(({ fate }) => fate === 'open');
}
