import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver, Execution } from '../drivers/driver';
import { noteOwnError } from '../drivers/own-errors';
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

const NO_CHANGE = raw('delete from rdux_leases where 0');
const READING_PATIENCE_MS = 2000;
const ignore = (): void => undefined;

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
  /** Nothing has run in it but its author's signature. */
  isOnlySigned = false;
  /** The error with which the database ended the transaction. */
  droppedBy: unknown;
  /** The error that has aborted the transaction, if one has. */
  abortedBy: unknown;
  private latest: Promise<unknown> | undefined;
  private lacksWriteLock: boolean;
  private busy = 0;
  private idleSince = performance.now();
  private reading: Reading | undefined;
  private cancelling: Promise<void> | undefined;

  constructor(
    readonly driver: Driver,
    readonly connection: Connection,
    readonly traits: SessionTraits = {},
  ) {
    this.lacksWriteLock = traits.joined === true && driver.dialect.singleWriter;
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

  /** Waits until a rollback can be sent. Throws where a cursor or a COPY has been left open for good. */
  async quiet(): Promise<void> {
    if (this.cancelling) await this.cancelling;
    await this.latest?.catch(ignore);
    if (this.reading) await this.finishReading(this.reading);
  }

  /** Cancels the statement that is running, if one is. `quiet` waits for that. */
  cancel(reason: Error): void {
    if (this.cancelling || (this.busy === 0 && !this.reading)) return;
    const ended = Promise.allSettled([this.latest, this.reading?.finished]);
    this.reading?.abort(reason);
    this.cancelling = this.driver.wire.cancel(this.connection, ended).then((hasEnded) => {
      this.cancelling = undefined;
      if (!hasEnded) this.abandon(reason);
    });
  }

  /** For a cursor or a COPY that no one is left to finish. */
  async finishReading(reading: Reading): Promise<void> {
    const timer = new AbortController();
    const tooLong = sleep(READING_PATIENCE_MS, undefined, timer).then(() => {
      throw new RduxError(
        'TRANSACTION_ABORTED',
        'A cursor or a COPY was left unfinished, so nothing was saved.',
      );
    });
    await Promise.race([reading.giveWay(), tooLong]).finally(() => timer.abort());
  }

  /** Sends one of rdux's statements. `neutral` is one that needs none of rdux's tables. */
  execute(statement: Sql, options: Execution & { neutral?: boolean } = {}): Promise<Response> {
    const { settings } = this.traits;
    this.isOnlySigned = false;
    const own = !options.neutral && !statement.onAppTable;
    return !settings || settings.areHome || !(own || options.ahead?.length)
      ? this.driver.execute(this.connection, statement, options)
      : this.executeFromHome(statement, own, options);
  }

  /** Knex begins SQLite's transactions without the write lock, and one that reads first can't wait for it. */
  becomeWriter(): Promise<unknown> | undefined {
    if (!this.lacksWriteLock) return undefined;
    this.lacksWriteLock = false;
    // Where this gets nowhere, the first real write says why.
    return this.driver.execute(this.connection, NO_CHANGE, { patient: 'briefly' }).catch(ignore);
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
      if (this.reading) await this.reading.giveWay();
      const value = await task();
      this.abortedBy = undefined;
      return value;
    } catch (error) {
      const { wire } = this.driver;
      this.abortedBy ??= error;
      const trouble = wire.classify(error);
      noteOwnError(error);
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
