import { hash } from 'node:crypto';
import type { Knex } from 'knex';
import type { Row } from '../sql/sql';
import type { Connection, Response, Statement } from './wire';

type Parser = (text: string) => unknown;
type Done = (
  error: Error | null,
  result: { command: string; rows: Row[]; rowCount: number | null },
) => void;

/** The messages of PostgreSQL's extended protocol, as pg sends them. */
interface Wire {
  close(message: { type: 'S'; name: string }): void;
  parse(message: { text: string; name?: string }): void;
  bind(message: { statement?: string; values: (string | null)[] }): void;
  execute(message: object): void;
}

declare class PgQuery {
  constructor(config: object, done: Done);
  requiresPreparation(): boolean;
  prepare(wire: Wire): void;
  handleDataRow(message: unknown): void;
  handleCommandComplete(message: unknown, wire: Wire): void;
}

interface PgDriver {
  Query: typeof PgQuery;
  types: { getTypeParser(oid: number): Parser };
}

const asText: Parser = (text) => text;
const asTime: Parser = (text) => (text.endsWith('infinity') ? text : new Date(text));

// By type id. The app may have changed pg's parsers, and rdux's records must not change with them.
const PARSERS = new Map<number, Parser>([
  [16, (text) => text === 't'], // boolean
  [21, Number], // smallint
  [23, Number], // integer
  [1114, asTime], // timestamp, in local time as pg writes it
  [1184, asTime], // timestamptz
  // bigint, text, json, point, circle, date, interval, numeric, uuid, jsonb
  ...[20, 25, 114, 600, 718, 1082, 1186, 1700, 2950, 3802].map((oid): [number, Parser] => [
    oid,
    asText,
  ]),
]);

// Bounded, since a prepared statement lives as long as its connection.
const MAX_PREPARED = 300;
const statementNames = new Map<string, string>();
const preparedOn = new WeakMap<Connection, Set<string>>();
const queryClasses = new WeakMap<PgDriver, ReturnType<typeof queryClassFor>>();

/** Sends the statements in one round trip, and gives the last one's answer. An error skips the rest. */
export function executeTogether(
  connection: Connection,
  statements: readonly Statement[],
  client: Knex.Client,
): Promise<Response> {
  const driver = client.driver as PgDriver;
  const Together = queryClasses.get(driver) ?? queryClassFor(driver);
  queryClasses.set(driver, Together);
  const prepared = preparedOn.get(connection) ?? new Set();
  preparedOn.set(connection, prepared);
  return new Promise((resolve, reject) => {
    const query = new Together(statements, prepared, (error, result) => {
      if (error) reject(error);
      else if (statements.at(-1)?.text === 'commit' && result.command === 'ROLLBACK') {
        // Committing an aborted transaction is answered with a rollback, not an error.
        reject(Object.assign(new Error('current transaction is aborted'), { code: '25P02' }));
      } else resolve({ rows: result.rows, count: result.rowCount ?? 0 });
    });
    (connection as { query(query: PgQuery): void }).query(query);
  });
}

/** pg's own query, for the last statement, with the others sent ahead of it and their answers dropped. */
function queryClassFor({
  Query,
  types: defaults,
}: PgDriver): new (statements: readonly Statement[], prepared: Set<string>, done: Done) => PgQuery {
  const types = { getTypeParser: (oid: number) => PARSERS.get(oid) ?? defaults.getTypeParser(oid) };
  return class extends Query {
    private readonly ahead: Statement[];

    constructor(
      statements: readonly Statement[],
      private readonly prepared: Set<string>,
      done: Done,
    ) {
      const last = statements.at(-1) as Statement;
      // pg would take the answer to an earlier statement for proof that this one was prepared.
      const name = statements.length === 1 ? nameOf(last) : undefined;
      super({ text: last.text, values: last.values, name, types }, done);
      this.ahead = statements.slice(0, -1);
    }

    override requiresPreparation(): boolean {
      return this.ahead.length > 0 || super.requiresPreparation();
    }

    override prepare(wire: Wire): void {
      for (const statement of this.ahead) {
        const name = nameOf(statement, 'ahead');
        if (name === undefined || !this.prepared.has(name)) {
          // It may be there from a round trip that failed halfway.
          if (name) wire.close({ type: 'S', name });
          wire.parse({ text: statement.text, name });
        }
        // Only rdux's own columns are written ahead, and their values are plain.
        const values = (statement.values as (string | number | boolean | null)[]).map((value) =>
          value === null ? null : String(value),
        );
        wire.bind({ statement: name, values });
        wire.execute({});
      }
      super.prepare(wire);
    }

    override handleDataRow(message: unknown): void {
      if (this.ahead.length === 0) super.handleDataRow(message);
    }

    override handleCommandComplete(message: unknown, wire: Wire): void {
      const finished = this.ahead.shift();
      if (!finished) return super.handleCommandComplete(message, wire);
      const name = nameOf(finished, 'ahead');
      if (name) this.prepared.add(name);
    }
  };
}

function nameOf({ text, values, reads, prepare }: Statement, kind = 'alone'): string | undefined {
  // A prepared `select *` would fail once a migration adds a column.
  if (!prepare || reads || values.length === 0) return undefined;
  if (!statementNames.has(text) && statementNames.size < MAX_PREPARED) {
    statementNames.set(text, hash('sha256', text).slice(0, 20));
  }
  return statementNames.has(text) ? `rdux_${kind}_${statementNames.get(text) ?? ''}` : undefined;
}
