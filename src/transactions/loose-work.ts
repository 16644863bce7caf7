// An action with `transaction: false` has no transaction to carry its name. So each of its statements
// gets one of its own, and each transaction that it begins is signed.
import type { Knex } from 'knex';
import type { Container } from '../drivers/knex-insides';
import { idOf } from '../drivers/knex-pools';
import { inspect } from '../drivers/knex-transactions';
import { isDisposed } from '../drivers/knex-witness';
import type { Connection } from '../drivers/wire';
import { codeOf } from '../errors';
import { changesNoRows, controlsIn } from '../sql/app-statements';
import { raw } from '../sql/sql';
import { LEFT_OPEN, sign, type Author } from './author';
import { locate, type WorkEffects } from './context';
import type { Database } from './database';
import { begin, OWN_TRANSACTION } from './own-transaction';
import { Scope } from './scope';
import { Session } from './session';
import { AppSettings } from './settings';

type Send<T> = () => Promise<T>;

const OWN_COMMITS = 'it sent a statement that begins or ends transactions of its own';

// It can't run in a transaction, or it is a procedure that commits.
const REFUSED_INSIDE = ['25001', '2D000'];
const ignore = (): void => undefined;

/** By the connection's id: whose name its transaction has at this moment. */
const signers = new Map<unknown, Author<Scope>>();
const lastOn = new WeakMap<Connection, Promise<unknown>>();

export const signerOf = (connectionId: unknown): Author<Scope> | undefined =>
  signers.get(connectionId);

/** The running action if it has no transaction, or else the one whose `handle` is in use. */
function looseAction({ driver }: Database, handle?: WorkEffects): WorkEffects | undefined {
  const { work } = locate(driver.root);
  if (work?.unsigned) return undefined;
  return [work?.effects, handle].find((one) => one?.author?.isLoose && !one.hasLeftPool);
}

/** Sends one of the app's statements on a connection that is in none of rdux's scopes. */
export function sendLoose<T>(
  database: Database,
  handle: WorkEffects | undefined,
  { connection, text, send }: { connection: Connection; text: string; send: Send<T> },
): Promise<T> {
  const effects = looseAction(database, handle);
  const author = effects?.author;
  if (!author) return send();
  // Where the app has chosen the connection, it may send several at once.
  const run = (): Promise<T> => new LooseStatement(database, author, connection, send).run(text);
  const sending = lastOn.get(connection)?.then(run) ?? run();
  lastOn.set(connection, sending.catch(ignore));
  effects.addCall(sending);
  return sending;
}

/** The callback for a Knex transaction that is about to begin on the pool. */
export function signedContainer(
  database: Database,
  handle: WorkEffects | undefined,
  container: Container,
): Container {
  const author = looseAction(database, handle)?.author;
  if (!author) return container;
  return async (trx: Knex.Transaction) => {
    const scope = await database.scopeOf(trx);
    if (author.isLoose && !scope.author) {
      const id = idOf(scope.session.connection);
      const closed = author.doubt(LEFT_OPEN);
      signers.set(id, author);
      void scope.ended.then(() => (signers.delete(id), closed()));
      await scope.session.becomeWriter();
      await sign(scope, author);
      scope.session.isOnlySigned = true;
    }
    const returned = container(trx) as Promise<unknown> | undefined;
    // A callback that returns no promise ends the transaction itself.
    return typeof returned?.then === 'function' ? returned : inspect(trx).ending;
  };
}

class LooseStatement<T> {
  private readonly scope: Scope;

  constructor(
    private readonly database: Database,
    private readonly author: Author<Scope>,
    private readonly connection: Connection,
    private readonly send: Send<T>,
  ) {
    const { driver, dialect, pool } = database;
    const settings = dialect.singleWriter ? undefined : new AppSettings(() => pool.home());
    this.scope = new Scope(new Session(driver, connection, { settings }), OWN_TRANSACTION);
  }

  async run(text: string): Promise<T> {
    const { database, author, connection, send } = this;
    const { singleWriter } = database.dialect;
    const id = idOf(connection);
    const pieces = controlsIn(text);
    // Deferred triggers write at the commit.
    const isCommit = !singleWriter && pieces?.length === 1 && pieces[0]?.control === 'commit';
    if (signers.has(id) || !author.isLoose) return send();
    if (changesNoRows(text, singleWriter) && !isCommit) return send();

    const status = await database.driver.wire.transactionStatus(connection);
    if (status === 'aborted' || (isCommit && status === 'none')) return send();
    signers.set(id, author);
    try {
      if (isCommit) return await this.asCommit();
      if (pieces) return await this.asScript(status === 'none' && /^\s*begin\s*;/i.test(text));
      return await (status === 'open' ? this.inAppsTransaction() : this.enclosed());
    } finally {
      signers.delete(id);
    }
  }

  private async enclosed(): Promise<T> {
    const { scope, author, connection, database } = this;
    let isSent = false;
    try {
      await begin(scope, { isolation: 'default', author });
      const answer = await this.sendNoting();
      isSent = true;
      await scope.commit();
      return answer;
    } catch (error) {
      // Knex has given up on the statement, and a rollback would wait behind it.
      if (isDisposed(connection)) database.driver.wire.abandon(connection, error);
      await scope.cut(error);
      if (isSent || !REFUSED_INSIDE.includes(codeOf(error))) throw error;
      author.doubt(OWN_COMMITS);
      return this.send();
    }
  }

  /** It was begun in raw SQL, and has the name for this one statement. So nothing depends on how it ends. */
  private async inAppsTransaction(): Promise<T> {
    const { scope, author } = this;
    const signOff = async (): Promise<void> => {
      for (const statement of author.noSignature) await scope.send(statement);
    };
    await scope.session.becomeWriter();
    await sign(scope, author);
    const answer = await this.sendNoting().catch(async (error: unknown) => {
      // On SQLite the transaction goes on, and `or fail` keeps what was written.
      if (this.database.dialect.singleWriter)
        await author.review(scope, false).then(signOff).catch(ignore);
      throw error;
    });
    await author.review(scope, false);
    await signOff();
    return answer;
  }

  private async asCommit(): Promise<T> {
    const { scope, author } = this;
    try {
      await sign(scope, author);
      await author.review(scope, true);
    } catch (error) {
      await scope.cut(error);
      throw error;
    }
    return this.send();
  }

  /** Several statements in one text, with a `begin` or a `commit` among them. */
  private async asScript(beginsFirst: boolean): Promise<T> {
    const { scope, author, database } = this;
    author.doubt(OWN_COMMITS);
    // To PostgreSQL, the script's own `begin` is then one too many, and does nothing.
    if (beginsFirst && !database.dialect.singleWriter) {
      for (const statement of [raw('begin'), ...author.signature]) await scope.send(statement);
    }
    return this.send();
  }

  private sendNoting(): Promise<T> {
    this.scope.session.traits.settings?.mayHaveChanged();
    return this.send();
  }
}
