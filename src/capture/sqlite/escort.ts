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
const COMMITS = ['commit', 'end'];
const LOOK_AGAIN_MS = 1000;

interface Line {
  /** The app began a transaction in SQL. */
  isOpen?: boolean;
  /** It has made or dropped something since the triggers were renewed. */
  isAltered?: boolean;
  /** Capture's tables were there at the last look. */
  hasState?: boolean;
  turn: Promise<unknown>;
}

/** So that no statement overtakes one that is waiting for the triggers. */
function inTurn(line: Line, work: () => Promise<void>): Promise<void> {
  const done = line.turn.then(work);
  line.turn = done.catch(() => null);
  return done;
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
    const line = this.lines.get(connection) ?? { turn: Promise.resolve() };
    this.lines.set(connection, line);
    const verb = FIRST_WORD.exec(text)?.[1]?.toLowerCase() ?? '';
    await inTurn(line, () => this.goAhead(statement, verb, line));

    // SQLite compiles a table's triggers anew for each statement that is prepared.
    const response = await statement.send({ reuse: line.hasState && WRITES.includes(verb) });
    if (verb === 'begin') line.isOpen = !byKnex;
    if (COMMITS.includes(verb) || (verb === 'rollback' && !/\bto\b/i.test(text)))
      line.isOpen = false;
    if (verb === 'alter' || verb === 'create' || verb === 'drop') line.isAltered = true;
    if (verb === 'alter') await inTurn(line, () => this.keepUp(connection, line, true));
    return response;
  }

  private async goAhead(statement: Passing, verb: string, line: Line): Promise<void> {
    const { connection, text, isInTransaction: byKnex } = statement;
    const writes = WRITES.includes(verb);
    const action = preparedOn(connection);
    const inTransaction = verb !== 'begin' && (byKnex || line.isOpen === true || !!action);
    // Rows that are copied into a table's new self are no change.
    const mayCopy = line.isAltered && verb === 'insert' && /\bselect\b/i.test(text);
    const changesRows = writes && !mayCopy;
    if (action) line.hasState = true;

    if (inTransaction) {
      // Only where it has the write lock: a transaction that has read can no longer wait for that.
      if (line.isAltered && (changesRows || COMMITS.includes(verb)))
        await this.keepUp(connection, line, true);
    } else if (changesRows || verb === 'begin' || verb === 'alter') {
      if (line.isAltered || !this.isIdle) await this.keepUp(connection, line, false);
    }
    for (const name of writes && action ? writtenBy(text, action.virtualTables) : [])
      await this.on(connection).run(
        sql`insert or ignore into rdux_uncovered select ${name} from rdux_context`,
      );
  }

  /** Nothing was captured a moment ago. */
  private get isIdle(): boolean {
    return this.idle.news === captureNews.count && performance.now() < this.idle.until;
  }

  private async keepUp(connection: Connection, line: Line, leftNoGap: boolean): Promise<void> {
    const { log } = this.driver;
    line.isAltered = false;
    await this.renewIfDue(connection, line, leftNoGap).catch((error: unknown) =>
      log.warnOnce(`Could not check capture's triggers against the schema: ${messageOf(error)}`),
    );
  }

  private async renewIfDue(connection: Connection, line: Line, leftNoGap: boolean): Promise<void> {
    const executor = this.on(connection);
    // Its tables may have been dropped since.
    if (line.hasState && (await isChecked(executor).catch(() => false))) return;
    line.hasState = await hasState(executor);
    if (!line.hasState) {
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
