// SQLite has no trigger for a change of schema, and Knex alters a table by making a new one. So rdux
// looks on as the app's Knex works, and has the triggers in order before it writes outside an action.
import type { Driver } from '../../drivers/driver';
import { escortStatements, hasEscort, type Passing } from '../../drivers/knex-statements';
import type { Connection, Response, Statement } from '../../drivers/wire';
import { messageOf } from '../../errors';
import { raw, sql, type Executor, type Sql } from '../../sql/sql';
import { captureNews } from '../setup/news';
import { preparedOn } from './prepare';
import { hasState, isChecked } from './state';
import { renew } from './upkeep';
import { writtenBy } from './virtual';

const FIRST_WORD = /^(?:\s|--.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(\w+)/;
const WRITES = ['insert', 'replace', 'update', 'delete', 'with'];
const LOOK_AGAIN_MS = 1000;

interface Line {
  /** The app began a transaction in SQL. */
  isOpen?: boolean;
  /** It has made or dropped something since the triggers were renewed. */
  isAltered?: boolean;
  renewing?: Promise<void>;
}

export function escort(driver: Driver): void {
  if (hasEscort(driver.root)) return;
  const keeper = new Escort(driver);
  escortStatements(driver.root, (statement) => keeper.send(statement));
}

class Escort {
  private readonly lines = new WeakMap<Connection, Line>();
  private idle = { until: 0, news: 0 };

  constructor(private readonly driver: Driver) {}

  async send(statement: Passing): Promise<unknown> {
    const { connection, text, isInTransaction: byKnex } = statement;
    const line = this.lines.get(connection) ?? {};
    this.lines.set(connection, line);
    while (line.renewing) await line.renewing;
    const verb = FIRST_WORD.exec(text)?.[1]?.toLowerCase() ?? '';
    const writes = WRITES.includes(verb);
    const commits = verb === 'commit' || verb === 'end';
    const action = preparedOn(connection);
    const inTransaction = verb !== 'begin' && (byKnex || line.isOpen === true || !!action);
    // Rows that are copied into a table's new self are no change.
    const mayCopy = line.isAltered && verb === 'insert' && /\bselect\b/i.test(text);
    const changesRows = writes && !mayCopy;

    if (inTransaction) {
      // Only where it has the write lock: a transaction that has read can no longer wait for that.
      if (line.isAltered && (changesRows || commits)) await this.keepUp(connection, line, true);
    } else if (changesRows || verb === 'begin' || verb === 'alter') {
      if (line.isAltered || !this.isIdle) await this.keepUp(connection, line, false);
    }
    for (const name of writes && action ? writtenBy(text, action.virtualTables) : [])
      await this.on(connection).run(
        sql`insert or ignore into rdux_uncovered select ${name} from rdux_context`,
      );

    const response = await statement.send();
    if (verb === 'begin') line.isOpen = !byKnex;
    if (commits || (verb === 'rollback' && !/\bto\b/i.test(text))) line.isOpen = false;
    if (verb === 'alter' || verb === 'create' || verb === 'drop') line.isAltered = true;
    if (verb === 'alter') await this.keepUp(connection, line, true);
    return response;
  }

  /** Nothing was captured a moment ago. */
  private get isIdle(): boolean {
    return this.idle.news === captureNews.count && performance.now() < this.idle.until;
  }

  private async keepUp(connection: Connection, line: Line, leftNoGap: boolean): Promise<void> {
    const { log } = this.driver;
    line.isAltered = false;
    line.renewing = this.renewIfDue(connection, leftNoGap).catch((error: unknown) =>
      log.warnOnce(`Could not check capture's triggers against the schema: ${messageOf(error)}`),
    );
    await line.renewing;
    line.renewing = undefined;
  }

  private async renewIfDue(connection: Connection, leftNoGap: boolean): Promise<void> {
    const executor = this.on(connection);
    if (!(await hasState(executor))) {
      this.idle = { until: performance.now() + LOOK_AGAIN_MS, news: captureNews.count };
      return;
    }
    if (await isChecked(executor)) return;
    await executor.run(raw('savepoint rdux_renewal'));
    try {
      // For the write lock.
      await this.on(connection, true).run(raw('delete from rdux_checked_version'));
      await renew(executor, this.driver.log, { leftNoGap });
    } catch (error) {
      await executor.run(raw('rollback to rdux_renewal'));
      throw error;
    } finally {
      await this.on(connection, true).run(raw('release rdux_renewal'));
    }
  }

  /** Unheard by the app's listeners, which are in the middle of another statement. */
  private on(connection: Connection, patient: Statement['patient'] = false): Executor {
    const { wire, dialect } = this.driver;
    const send = (statement: Sql, reads: boolean): Promise<Response> =>
      wire.execute(connection, [
        {
          text: dialect.render(statement),
          values: statement.values,
          reads,
          patient,
          prepare: false,
        },
      ]);
    return {
      rows: async (statement) => (await send(statement, true)).rows,
      run: async (statement) => (await send(statement, false)).count,
    };
  }
}
