// The shortcut: several statements in one round trip. pg is handed a query that is, to all
// appearances, the first of them alone. Only if pg itself comes to send that very object does it take
// the others along. So a wrapper that copies or rewrites it, or a pg that works otherwise, runs the
// first, and the rest follow one by one.
import { hash } from 'node:crypto';
import { RduxError } from '../errors';
import type { Row } from '../sql/sql';
import { ownTypes, VERBATIM, type PgTypes } from './pg-values';
import type { Connection, Response, Statement } from './wire';

interface Result {
  command: string;
  rows: Row[];
  rowCount: number | null;
  _types?: PgTypes;
}

/** The messages of PostgreSQL's extended protocol, as pg sends them. */
interface Protocol {
  close(message: { type: 'S'; name: string }): void;
  parse(message: { text: string; name?: string }): void;
  bind(message: { statement?: string; values: (string | null)[] }): void;
  execute(message: object): void;
}

declare class PgQuery {
  text: string;
  values: readonly unknown[];
  name?: string;
  types?: PgTypes;
  _result?: { _types?: PgTypes };
  constructor(text: string, values: readonly unknown[]);
  requiresPreparation(): boolean;
  prepare(protocol: Protocol): void;
  handleDataRow(message: unknown): void;
  handleCommandComplete(message: unknown, protocol: Protocol): void;
}

export interface PgModule {
  Query?: typeof PgQuery;
  types: PgTypes;
  defaults?: { parseInputDatesAsUTC?: boolean };
}

interface PgClient {
  binary: unknown;
  _types: PgTypes;
  query(query: object, done: (error: Error | null, result: Result) => void): unknown;
}

type Config = Pick<PgQuery, 'text' | 'values' | 'types' | 'name'>;

/** Functions, since they are all that a deep copy of the query would still share with us. */
interface Convoy {
  /** Sends all but the last statement, and gives that one and the number ahead of it. */
  depart: (protocol: Protocol, firstText: string) => { last: Statement; ahead: number };
  onRow: () => void;
  onAnswer: () => void;
}

// Bounded, since a prepared statement lives as long as its connection.
const MAX_PREPARED = 300;
const statementNames = new Map<string, string>();
const preparedOn = new WeakMap<Connection, Set<string>>();
const tools = new WeakMap<PgModule, ReturnType<typeof toolsFor>>();

/** Gives the last one's answer. An error skips the rest, and `progress` then tells whose it is. */
export async function executeInOrder(
  module: PgModule,
  connection: Connection,
  statements: readonly Statement[],
  progress: { finished: number },
): Promise<Response> {
  if (!tools.has(module)) tools.set(module, toolsFor(module));
  const { types: parsed, Leader } = tools.get(module) as ReturnType<typeof toolsFor>;
  const types = statements.at(-1)?.verbatim ? VERBATIM : parsed;
  for (;;) {
    const first = statements[progress.finished] as Statement;
    let sent = progress.finished + 1;
    const convoy: Convoy = {
      depart(protocol, text) {
        // A text that a wrapper has rewritten must not become a prepared statement of its own.
        const leading = nameOf(first, 'ahead') ? first : { ...first, text, prepare: false };
        const ahead = [leading, ...statements.slice(sent, -1)];
        sent = statements.length;
        for (const statement of ahead) sendAhead(connection, protocol, statement);
        return { last: statements.at(-1) as Statement, ahead: ahead.length };
      },
      onRow: () => statements[progress.finished]?.onRow?.(),
      onAnswer() {
        const name = nameOf(statements[progress.finished++] as Statement, 'ahead');
        if (name) preparedOn.get(connection)?.add(name);
      },
    };
    const isLast = sent === statements.length;
    // pg would take the answer to an earlier statement for proof that a later one was prepared.
    const name = isLast ? nameOf(first, 'alone') : undefined;
    const config = { text: first.text, values: first.values, types, name };
    const query = Leader ? new Leader(config, isLast ? undefined : convoy) : config;
    const result = await send(connection as PgClient, query, types);
    if (++progress.finished !== sent) throw misread('the answers did not match the statements');
    if (sent < statements.length) continue;
    if (statements.at(-1)?.text === 'commit' && result.command === 'ROLLBACK') {
      // Committing an aborted transaction is answered with a rollback, not an error.
      throw Object.assign(new Error('current transaction is aborted'), { code: '25P02' });
    }
    if (result.rows.length > 0 && (result._types ?? types) !== types) {
      throw misread("it took away the query's `types`");
    }
    return { rows: result.rows, count: result.rowCount ?? 0 };
  }
}

function send(client: PgClient, query: object, types: PgTypes): Promise<Result> {
  return new Promise((resolve, reject) => {
    // pg copies these two onto each query as it takes it, and rdux reads only text, its own way.
    const { binary, _types } = client;
    client.binary = false;
    client._types = types;
    try {
      client.query(query, (error, result) => (error ? reject(error) : resolve(result)));
    } finally {
      client.binary = binary;
      client._types = _types;
    }
  });
}

function sendAhead(connection: Connection, protocol: Protocol, statement: Statement): void {
  const name = nameOf(statement, 'ahead');
  if (name && !preparedOn.has(connection)) preparedOn.set(connection, new Set());
  if (name === undefined || !preparedOn.get(connection)?.has(name)) {
    // It may be there from a round trip that failed halfway.
    if (name) protocol.close({ type: 'S', name });
    protocol.parse({ text: statement.text, name });
  }
  // Only rdux's own columns are written ahead, and their values are plain.
  const values = (statement.values as (string | number | boolean | null)[]).map((value) =>
    value === null ? null : String(value),
  );
  protocol.bind({ statement: name, values });
  protocol.execute({});
}

function toolsFor({ Query, types }: PgModule): {
  types: PgTypes;
  Leader: (new (config: Config, convoy?: Convoy) => PgQuery) | undefined;
} {
  const needed = ['requiresPreparation', 'prepare', 'handleDataRow', 'handleCommandComplete'];
  if (!Query || !needed.every((method) => method in Query.prototype)) {
    return { types: ownTypes(types), Leader: undefined };
  }
  class Leader extends Query {
    private unanswered = 0;

    constructor(
      config: Config,
      private readonly convoy?: Convoy,
    ) {
      // pg would copy a config object, which is slow.
      super(config.text, config.values);
      this.name = config.name;
      this.types = config.types;
      if (this._result) this._result._types = config.types;
    }

    override requiresPreparation(): boolean {
      return this.convoy !== undefined || super.requiresPreparation();
    }

    override prepare(protocol: Protocol): void {
      const speaks = ['close', 'parse', 'bind', 'execute'].every((message) => message in protocol);
      const departed = speaks ? this.convoy?.depart(protocol, this.text) : undefined;
      if (departed) {
        ({ text: this.text, values: this.values } = departed.last);
        this.unanswered = departed.ahead;
      }
      super.prepare(protocol);
    }

    override handleDataRow(message: unknown): void {
      if (this.unanswered) this.convoy?.onRow();
      else super.handleDataRow(message);
    }

    override handleCommandComplete(message: unknown, protocol: Protocol): void {
      if (!this.unanswered) return super.handleCommandComplete(message, protocol);
      this.unanswered--;
      this.convoy?.onAnswer();
    }
  }
  return { types: ownTypes(types), Leader };
}

function nameOf({ text, values, reads, prepare }: Statement, kind: string): string | undefined {
  // A prepared `select *` would fail once a migration adds a column.
  if (!prepare || reads || values.length === 0) return undefined;
  if (!statementNames.has(text) && statementNames.size < MAX_PREPARED) {
    statementNames.set(text, hash('sha256', text).slice(0, 20));
  }
  return statementNames.has(text) ? `rdux_${kind}_${statementNames.get(text) ?? ''}` : undefined;
}

function misread(reason: string): RduxError {
  return new RduxError(
    'UNSUPPORTED_CLIENT',
    `rdux can't read pg's answer: ${reason}. Look at what wraps \`client.query\` in this app.`,
  );
}
