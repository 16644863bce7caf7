import { setTimeout as sleep } from 'node:timers/promises';
import { types } from 'node:util';
import { codeOf, messageOf } from '../errors';
import type { Row } from '../sql/sql';
import { cancelUntil } from './cancel';
import type { Connection, Response, Statement, Wire } from './wire';

interface Sqlite3Database {
  open: boolean;
  interrupt(): void;
  configure(option: 'busyTimeout', ms: number): void;
  all(text: string, values: unknown[], done: (error: Error | null, rows: Row[]) => void): void;
  run(
    text: string,
    values: unknown[],
    done: (this: { changes: number }, error: Error | null) => void,
  ): void;
}

interface BetterStatement {
  reader: boolean;
  safeIntegers(on: boolean): BetterStatement;
  all(values: unknown[]): Row[];
  run(values: unknown[]): { changes: number };
}

interface BetterDatabase {
  prepare(text: string): BetterStatement;
  exec(text: string): void;
}

interface BetterState {
  statements: Map<string, BetterStatement>;
  busyTimeout: number;
}

const MAX_CACHED_STATEMENTS = 300;
const betterStates = new WeakMap<Connection, BetterState>();
const busyTimeouts = new WeakMap<Connection, number>();

// As long as Knex waits for a connection.
const LOCK_PATIENCE_MS = 60_000;
const BRIEF_PATIENCE_MS = 2000;

const isBusy = (error: unknown): boolean => codeOf(error).startsWith('SQLITE_BUSY');

export function sqliteWire(driverName: string): Wire {
  /** Runs one statement on either SQLite driver. */
  async function executeOnce(connection: Connection, statement: Statement): Promise<Response> {
    const values = statement.values.map((value) => {
      if (types.isDate(value)) return value.toISOString();
      return typeof value === 'boolean' ? Number(value) : value;
    });
    return driverName === 'better-sqlite3'
      ? onBetterSqlite3(connection as BetterDatabase, statement, values)
      : onSqlite3(connection as Sqlite3Database, statement, values);
  }

  async function executePatiently(connection: Connection, statement: Statement): Promise<Response> {
    const deadline =
      performance.now() + (statement.patient === 'briefly' ? BRIEF_PATIENCE_MS : LOCK_PATIENCE_MS);
    for (;;) {
      try {
        return await executeOnce(connection, statement);
      } catch (error) {
        if (!statement.patient || !isBusy(error) || performance.now() > deadline) throw error;
        await sleep(1 + Math.random() * 4);
      }
    }
  }

  function succeeds(connection: Connection, text: string): Promise<boolean> {
    const statement = { text, values: [], reads: false, patient: false, prepare: false };
    return executeOnce(connection, statement).then(
      () => true,
      () => false,
    );
  }

  return {
    async execute(connection, statements) {
      let response: Response = { rows: [], count: 0 };
      for (const statement of statements) {
        response = await executePatiently(connection, statement);
        if (statement.unchanged && response.count === 0) throw statement.unchanged();
      }
      return response;
    },

    async transactionStatus(connection) {
      if (!(await succeeds(connection, 'begin'))) return 'open';
      await succeeds(connection, 'rollback');
      return 'none';
    },

    // `begin` succeeds only outside a transaction, and leaves one open for the rollback to end.
    droppedTransaction: (connection) => succeeds(connection, 'begin'),

    // No timer fires while better-sqlite3 runs a statement, so there it finds none.
    cancel: (connection, ended) =>
      cancelUntil(ended, () => {
        const database = connection as Partial<Sqlite3Database>;
        if (database.open) database.interrupt?.();
        return Promise.resolve(true);
      }),

    // Here a rollback fails only where there is nothing left to roll back.
    abandon: () => undefined,

    refusedValues: (error) => /^SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)/.test(codeOf(error)),

    classify(error) {
      if (isBusy(error) || codeOf(error) === 'SQLITE_CANTOPEN') return 'unavailable';
      if (codeOf(error).startsWith('SQLITE_READONLY')) return 'read-only';
      return messageOf(error).includes('no such table') ? 'missing-table' : undefined;
    },
  };
}

async function onSqlite3(
  database: Sqlite3Database,
  statement: Statement,
  values: unknown[],
): Promise<Response> {
  if (!statement.patient) return sendToSqlite3(database, statement, values);
  if (!busyTimeouts.has(database)) {
    const { rows } = await sendToSqlite3(
      database,
      { text: 'pragma busy_timeout', reads: true },
      [],
    );
    busyTimeouts.set(database, Number(rows[0]?.timeout));
  }
  // This driver would wait for a lock on one of Node's four threads, which the lock's holder needs.
  database.configure('busyTimeout', 0);
  try {
    return await sendToSqlite3(database, statement, values);
  } finally {
    database.configure('busyTimeout', busyTimeouts.get(database) ?? 0);
  }
}

function sendToSqlite3(
  database: Sqlite3Database,
  { text, reads }: Pick<Statement, 'text' | 'reads'>,
  values: unknown[],
): Promise<Response> {
  return new Promise((resolve, reject) => {
    if (reads) {
      database.all(text, values, (error, rows) => {
        if (error) reject(error);
        else resolve({ rows, count: rows.length });
      });
    } else {
      database.run(text, values, function (error) {
        if (error) reject(error);
        else resolve({ rows: [], count: this.changes });
      });
    }
  });
}

function onBetterSqlite3(
  database: BetterDatabase,
  { text, patient }: Statement,
  values: unknown[],
): Response {
  const { statements, busyTimeout } = betterState(database);
  // This driver would wait for a lock on the event loop, and stall every request and heartbeat.
  if (patient) database.exec('pragma busy_timeout = 0');
  try {
    let statement = statements.get(text);
    if (!statement) {
      if (statements.size >= MAX_CACHED_STATEMENTS) statements.clear();
      statement = database.prepare(text).safeIntegers(false);
      statements.set(text, statement);
    }
    if (!statement.reader) return { rows: [], count: statement.run(values).changes };
    const rows = statement.all(values);
    return { rows, count: rows.length };
  } finally {
    if (patient) database.exec(`pragma busy_timeout = ${busyTimeout}`);
  }
}

function betterState(database: BetterDatabase): BetterState {
  let state = betterStates.get(database);
  if (!state) {
    const [setting] = database.prepare('pragma busy_timeout').all([]);
    state = { statements: new Map(), busyTimeout: Number(setting?.timeout) };
    betterStates.set(database, state);
  }
  return state;
}
