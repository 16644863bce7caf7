import type { Knex } from 'knex';
import type { Log } from '../logger';
import type { Dialect } from '../sql/dialect';
import { postgres } from '../sql/postgres';
import type { Sql } from '../sql/sql';
import { sqlite } from '../sql/sqlite';
import { explain, unsupportedClient } from './failures';
import { QueryEvents } from './knex-events';
import { clientOf, insidesOf, rootOf, type Client, type Insides } from './knex-insides';
import { noteOwnError } from './own-errors';
import { pgWire } from './pg';
import type { PgModule } from './pg-batch';
import { ownTypes, type PgParsers } from './pg-values';
import { sqliteWire } from './sqlite';
import type { Connection, Deferred, Response, Statement, Wire } from './wire';

export interface Execution {
  reads?: boolean;
  patient?: Statement['patient'];
  /** Run first, in the same round trip. */
  ahead?: readonly Deferred[];
}

/**
 * Runs rdux's own statements on Knex's connections but past its query builder, so that the app's
 * `wrapIdentifier` and `postProcessResponse` never touch them.
 */
export class Driver {
  /** The app's own client. It also tells one database from another. */
  readonly root: Client;
  readonly dialect: Dialect;
  readonly wire: Wire;
  private readonly events: QueryEvents;

  constructor(
    readonly knex: Knex,
    readonly log: Log,
    private readonly prepare: boolean,
  ) {
    const client = rootOf(clientOf(knex));
    this.root = client;
    this.dialect = dialectOf(client);
    this.wire = this.dialect === postgres ? pgWire(() => this.pg) : sqliteWire(client.driverName);
    this.events = new QueryEvents(knex, client, log);
  }

  async execute(
    connection: Connection,
    statement: Sql,
    { reads = false, patient = false, ahead = [] }: Execution = {},
  ): Promise<Response> {
    const statements = ahead.map((one) => this.render(one, false, false));
    statements.push(this.render({ statement }, reads, patient));
    const announced = this.events.sending(connection, statements);
    try {
      const response = await this.wire.execute(connection, statements);
      this.events.answered(announced, response);
      return response;
    } catch (error) {
      noteOwnError(error);
      this.events.failed(announced, error);
      throw explain(this.wire.classify(error), error);
    }
  }

  /** A value from PostgreSQL's text for it, by the id of its type. */
  parse(typeId: number, text: string): unknown {
    return ownTypes(this.pg.types).getTypeParser(typeId)(text);
  }

  /** The items of an array as text, whatever parsers the app has set. */
  splitArray(text: string): unknown[] {
    return (this.pg.types as PgParsers).arrayParser.create(text).parse();
  }

  /** Whether pg puts a Date into a `timestamp` as it reads in UTC, and not on the local clock. */
  get writesDatesInUtc(): boolean {
    return this.pg.defaults?.parseInputDatesAsUTC === true;
  }

  private get pg(): PgModule {
    return insidesOf(this.root).driver as PgModule;
  }

  private render(
    { statement, unchanged, proof = '1', onRow }: Deferred,
    reads: boolean,
    patient: Statement['patient'],
  ): Statement {
    const text = this.dialect.render(statement, unchanged && proof);
    const { values, onAppTable: verbatim } = statement;
    return { text, values, verbatim, reads, patient, prepare: this.prepare, unchanged, onRow };
  }
}

function dialectOf(client: Insides): Dialect {
  const { dialect, driverName, driver, config } = client;
  if (dialect === 'sqlite3') return sqlite;
  if (dialect !== 'postgresql' || driverName !== 'pg') {
    throw unsupportedClient(driverName === 'pg' ? dialect : driverName);
  }
  // Such as knex-pglite, which calls itself pg and has none of it inside.
  if ((config.connection ?? config.connectionPool) && !(driver && 'Client' in driver)) {
    throw unsupportedClient(client.constructor.name);
  }
  return postgres;
}
