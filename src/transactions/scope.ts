import type { Execution } from '../drivers/driver';
import { transactionAborted } from '../drivers/failures';
import type { Deferred, Response } from '../drivers/wire';
import { hasCode } from '../errors';
import { effectOf } from '../sql/app-statements';
import { raw, type Executor, type Row, type Sql } from '../sql/sql';
import { sign, tidyUp, type Author } from './author';
import type { Errand, Guests } from './guests';
import { SAVEPOINT } from './savepoint';
import { transactionEnded, type AfterCommit, type Session } from './session';
import { isRecognized, Turns, type Visit } from './turns';

/** A savepoint that was `kept` is `lost` all the same once the scope around it is. */
export type Fate = 'open' | 'ending' | 'kept' | 'lost';

/** How a scope is ended in the database. */
export interface Closer {
  keep(scope: Scope): Promise<unknown>;
  undo(scope: Scope): Promise<unknown>;
}

const NO_OP = raw('select 1');
const ignore = (): void => undefined;

/** A transaction, or a savepoint in one. */
export class Scope implements Executor {
  readonly afterCommit: AfterCommit[] = [];
  readonly turns: Turns<Scope> = new Turns(this);
  readonly depth: number;
  /** Why it was rolled back. */
  cause: unknown;
  /** Set where what it writes is not put down to the author of the scope around it. */
  author: Author<Scope> | undefined;
  /** Runs out of turn, once nothing else is left to do before it is kept. */
  lastErrand: (() => Promise<unknown> | undefined) | undefined;
  // Sealed, it is no one's current scope any more, but what is in its queue still runs.
  private stage: 'open' | 'sealed' | 'closing' | 'kept' | 'lost' = 'open';
  private readonly deferred: Deferred[] = [];
  private failure: { error: unknown } | undefined;
  private keeping: Promise<unknown> | undefined;
  private awaitingEnd: (() => void)[] | undefined = [];

  constructor(
    readonly session: Session,
    private readonly closer: Closer,
    readonly parent?: Scope,
    readonly guests: Guests | undefined = undefined,
    /** How a savepoint came to be where it is. */
    private readonly visit?: Visit,
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
  }

  /** Resolves once it has ended in the database, whichever way. */
  get ended(): Promise<void> {
    return new Promise((resolve) => this.awaitingEnd?.push(resolve) ?? resolve());
  }

  get fate(): Fate {
    if (this.stage === 'lost' || this.parent?.fate === 'lost') return 'lost';
    return this.stage === 'open' || this.stage === 'kept' ? this.stage : 'ending';
  }

  get hasEnded(): boolean {
    return this.fate === 'kept' || this.fate === 'lost';
  }

  /** It was rolled back itself, and not only with the scope around it. */
  get wasCut(): boolean {
    return this.stage === 'lost';
  }

  get root(): Scope {
    return this.parent?.root ?? this;
  }

  /** This scope, and those around it. */
  get lineage(): Scope[] {
    return [this, ...(this.parent?.lineage ?? [])];
  }

  /** rdux's own transaction takes its snapshot after its locks. One around it may have taken it before. */
  async hasOldSnapshot(): Promise<boolean> {
    if (!this.parent || this.session.driver.dialect.singleWriter) return false;
    const level = await this.turn('read', ({ session }) => session.isolation());
    return level === 'repeatable read' || level === 'serializable';
  }

  async rows(statement: Sql): Promise<Row[]> {
    return (await this.own(statement, { reads: true })).rows;
  }

  async run(statement: Sql): Promise<number> {
    return (await this.own(statement)).count;
  }

  /** Sends `statement` with the next one, or with the commit. Round trips are most of an action's cost. */
  defer(statement: Sql, more?: Omit<Deferred, 'statement'>): void {
    this.deferred.push({ statement, ...more });
  }

  /** Out of turn: for whoever has the turn already. */
  send(statement: Sql, options?: Execution & { neutral?: boolean }): Promise<Response> {
    if (this.deferred.length === 0) return this.session.execute(statement, options);
    const ahead = this.deferred.splice(0).concat(options?.ahead ?? []);
    return this.session.execute(statement, { ...options, ahead }).catch((error: unknown) => {
      // Whoever sent this may catch the error, but without the deferred statements nothing may commit.
      this.doom(error);
      throw error;
    });
  }

  /** Out of turn: sends what was deferred. The app's own statements can't carry it. */
  flush(): Promise<unknown> | undefined {
    return this.deferred.length > 0 ? this.send(NO_OP, { neutral: true }) : undefined;
  }

  /** Gives `task` the connection, once it is this scope's turn. */
  turn<T>(errand: Errand, task: (scope: Scope) => Promise<T>): Promise<T> {
    const visit: Visit = { errand, hosts: [] };
    return this.turns.take(visit, async (scope) => {
      scope.assertUsable();
      try {
        const value = await this.session.use(() => task(scope));
        carry(visit);
        return value;
      } finally {
        // A guest's read may be a cached one, whose answer wakes others too.
        if (errand !== 'read' || visit.hosts.length === 0) scope.answer(visit);
      }
    });
  }

  async savepoint<T>(task: (scope: Scope) => Promise<T>, author?: Author<Scope>): Promise<T> {
    if (!author?.prepare) return (await this.openSavepoint(undefined, author)).complete(task);
    return this.savepoint((scope) => sign(scope, author).then(() => task(scope)));
  }

  /** `guests` is given for a savepoint that the app asks for. */
  openSavepoint(guests?: Guests, author?: Author<Scope>): Promise<Scope> {
    const visit: Visit = { errand: guests ? 'transaction' : 'write', hosts: [] };
    return this.turns.take(visit, async (parent) => {
      parent.assertUsable();
      if (this.session.traits.joined && parent.stage !== 'open') throw transactionEnded();
      const scope = new Scope(this.session, SAVEPOINT, parent, guests, visit);
      parent.turns.child = scope;
      scope.author = author;
      try {
        await this.session.use(() => SAVEPOINT.open(parent, !guests, author?.signature));
      } catch (error) {
        scope.finish('lost');
        throw error;
      }
      scope.answer();
      return scope;
    });
  }

  /** Runs `task`, and keeps its changes unless it throws. */
  async complete<T>(task: (scope: Scope) => Promise<T>): Promise<T> {
    try {
      const value = await task(this);
      await this.commit();
      return value;
    } catch (error) {
      await this.rollBack(error);
      throw error;
    }
  }

  seal(): void {
    if (this.stage === 'open') this.stage = 'sealed';
  }

  /** It can now only be rolled back. */
  doom(error: unknown): void {
    this.failure ??= { error };
  }

  /** Lets what is under way finish first. If it throws, `rollBack` must follow. */
  async commit(): Promise<void> {
    if (this.turns.isEmpty) this.close();
    else await this.drain('commit');
    this.assertIntact();
    const { abortedBy } = this.session;
    this.keeping = this.session
      .use(() => tidyUp<Scope>(this)?.then(() => this.closer.keep(this)) ?? this.closer.keep(this))
      .then(
        () => this.finish('kept'),
        (error: unknown) => {
          // The database only says that there was an error before.
          throw abortedBy && hasCode(error, 'TRANSACTION_ABORTED')
            ? transactionAborted(abortedBy)
            : error;
        },
      );
    await this.keeping;
    if (this.fate === 'lost') throw transactionEnded();
  }

  async rollBack(cause: unknown): Promise<void> {
    await this.drain('rollback');
    await this.cut(cause);
  }

  /** Rolls back without waiting for the code inside, which is refused from now on. */
  async cut(cause: unknown): Promise<void> {
    if (this.keeping) await this.keeping.catch(ignore);
    if (this.hasEnded) return this.ended;
    this.stage = 'lost';
    this.cause = cause;
    await this.closer.undo(this).catch((error: unknown) => this.session.abandon(error));
    this.session.traits.settings?.rolledBack();
    const loss = this.guests?.afterRollback();
    if (loss) this.parent?.doom(loss);
    this.finish('lost');
  }

  /** For a commit whose answer was lost, and that has turned out to have gone through. */
  confirmKept(): void {
    this.stage = 'kept';
  }

  assertUsable(): void {
    if (this.stage === 'closing') throw transactionEnded();
    this.assertIntact();
  }

  private assertIntact(): void {
    if (this.hasEnded) throw transactionEnded();
    const { droppedBy } = this.session;
    if (hasCode(droppedBy, 'DATABASE_UNAVAILABLE')) throw droppedBy;
    if (droppedBy) throw transactionAborted(droppedBy);
    if (this.failure) throw this.failure.error;
  }

  private own(statement: Sql, options?: Execution): Promise<Response> {
    // Only the host of a guest cares which it is.
    const isRead = this.turns.child && effectOf(statement.text) === 'read';
    return this.turn(isRead ? 'read' : 'write', (scope) => scope.send(statement, options));
  }

  private drain(errand: 'commit' | 'rollback'): Promise<void> {
    this.seal();
    return this.turns.afterAll(async () => {
      const open = this.turns.child && (await this.turns.outwait(errand));
      if (open) await this.endLeftOpen(open, errand);
      this.close();
    });
  }

  private close(): void {
    if (this.stage === 'open' || this.stage === 'sealed') this.stage = 'closing';
  }

  private async endLeftOpen(child: Scope, errand: 'commit' | 'rollback'): Promise<void> {
    // The rollback takes it along, and it must only stop sending meanwhile.
    if (errand === 'rollback') return child.finish('lost');
    try {
      const refusal = child.guests?.whenLeftOpen();
      if (refusal) throw refusal;
      await child.commit();
    } catch (error) {
      this.doom(error);
      await child.cut(error);
    }
  }

  private finish(stage: 'kept' | 'lost'): void {
    const { parent, visit } = this;
    if (this.stage !== 'lost') this.stage = stage;
    this.turns.child?.finish('lost');
    if (parent?.turns.child === this) parent.turns.child = undefined;
    if (this.stage === 'kept' && parent) {
      for (const hook of this.afterCommit) parent.afterCommit.push(hook);
      if (visit) carry(visit);
    }
    parent?.answer(visit);
    for (const resolve of this.awaitingEnd ?? []) resolve();
    this.awaitingEnd = undefined;
  }

  /** Tells the savepoints around that code inside them is about to go on. */
  private answer(visit?: Visit): void {
    if (visit && !isRecognized(visit)) return;
    this.guests?.answered();
    this.parent?.answer(this.visit);
  }
}

function carry({ errand, hosts }: Visit): void {
  for (const { guests, recognized } of hosts) guests.carry(errand, recognized);
}
