import type { Driver, Execution } from '../drivers/driver';
import type { Connection, Deferred, Reading, Response } from '../drivers/wire';
import { RduxError } from '../errors';
import { raw, type Sql } from '../sql/sql';
import type { AppSettings } from './settings';

/** `certain` is false where a rollback may have happened out of rdux's sight. */
export type AfterCommit = (certain: boolean) => unknown;

export interface SessionTraits {
  /** The caller opened it and will end it. rdux only joined. */
  joined?: boolean;
  /** It serves the reads of an action that has rolled back. */
  readOnly?: boolean;
  /** Its level, where that is known without asking. */
  isolation?: string;
  /** PostgreSQL is expected to watch what it reads. */
  serializable?: boolean;
  settings?: AppSettings;
}

const connectionLosses = new WeakSet<object>();
const ignore = (): void => undefined;

/** Tells a query that lost its transaction's connection from a network error of the app's own. */
export function isConnectionLoss(error: unknown): boolean {
  return connectionLosses.has(error as object);
}

export function transactionEnded(cause?: unknown): RduxError {
  return new RduxError(
    'TRANSACTION_ENDED',
    'This work belongs to a transaction that has ended. Await all of it before the performer ' +
      'returns or throws (`Promise.allSettled` waits for every branch), and put work that should ' +
      'stand on its own in `runtime.outside(fn)`.',
    { cause },
  );
}

/** One database transaction on its connection, shared by the scopes inside it. */
export class Session {
  /** Each gives statements to send just before the commit. */
  readonly beforeCommit: (() => Sql[])[] = [];
  /** Run once a joined transaction has ended, whichever way. */
  readonly afterEnd: AfterCommit[] = [];
  /** The app has rolled back to a savepoint of its own, in SQL. */
  hasAppRollbacks = false;
  /** The error with which the database ended the transaction. */
  droppedBy: unknown;
  /** The error that has aborted the transaction, if one has. */
  abortedBy: unknown;
  private latest: Promise<unknown> | undefined;
  private busy = 0;
  private idleSince = performance.now();
  private reading: Reading | undefined;

  constructor(
    readonly driver: Driver,
    readonly connection: Connection,
    readonly traits: SessionTraits = {},
  ) {}

  /** Resolves once the statement under way has ended. */
  get idle(): Promise<unknown> {
    return Promise.resolve(this.latest).catch(ignore);
  }

  get idleMs(): number {
    return this.busy > 0 ? 0 : performance.now() - this.idleSince;
  }

  /** Everything that touches the connection passes through here. */
  use<T>(task: () => Promise<T>): Promise<T> {
    return (this.latest = this.watch(task));
  }

  beginReading(reading: Reading): void {
    this.reading = reading;
    void reading.finished.then(() => this.reading === reading && (this.reading = undefined));
  }

  async endReading(): Promise<void> {
    await this.reading?.giveWay();
  }

  /** Sends one of rdux's statements. `neutral` is one that needs none of rdux's tables. */
  execute(statement: Sql, options: Execution & { neutral?: boolean } = {}): Promise<Response> {
    const { settings } = this.traits;
    const own = !options.neutral && !statement.onAppTable;
    return !settings || settings.areHome || !(own || options.ahead?.length)
      ? this.driver.execute(this.connection, statement, options)
      : this.executeFromHome(statement, own, options);
  }

  async isolation(): Promise<string> {
    if (this.driver.dialect.singleWriter) return 'serializable';
    if (this.traits.isolation) return this.traits.isolation;
    const asking = { reads: true, neutral: true };
    const { rows } = await this.execute(raw('show transaction_isolation'), asking);
    return rows[0]?.transaction_isolation as string;
  }

  /** Where the app has changed its role or search path: what gets rdux to its tables, and back. */
  async detour(): Promise<{ there: Deferred; back: Deferred } | undefined> {
    return this.traits.settings?.detour(async (probe) => {
      return (await this.driver.execute(this.connection, probe, { reads: true })).rows[0];
    });
  }

  lastStatements(): Sql[] {
    return this.beforeCommit.flatMap((statements) => statements());
  }

  abandon(reason: unknown): void {
    this.droppedBy ??= reason;
    this.driver.wire.abandon(this.connection, reason);
  }

  private async executeFromHome(
    statement: Sql,
    own: boolean,
    options: Execution,
  ): Promise<Response> {
    const { driver, connection } = this;
    const detour = await this.detour();
    if (!detour) return driver.execute(connection, statement, options);
    const ahead = [detour.there, ...(options.ahead ?? []), ...(own ? [] : [detour.back])];
    const response = await driver.execute(connection, statement, { ...options, ahead });
    if (own) await driver.execute(connection, detour.back.statement);
    return response;
  }

  private async watch<T>(task: () => Promise<T>): Promise<T> {
    this.busy++;
    try {
      if (this.reading) await this.endReading();
      const value = await task();
      this.abortedBy = undefined;
      return value;
    } catch (error) {
      const { wire } = this.driver;
      this.abortedBy ??= error;
      const trouble = wire.classify(error);
      if (trouble === 'unavailable') connectionLosses.add(error as object);
      if (await wire.droppedTransaction(this.connection)) this.droppedBy ??= error;
      const isLateWrite =
        this.traits.readOnly && (trouble ?? wire.classify((error as Error).cause)) === 'read-only';
      throw isLateWrite ? transactionEnded(error) : error;
    } finally {
      this.busy--;
      this.idleSince = performance.now();
    }
  }
}
