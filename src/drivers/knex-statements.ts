// Knex makes each transaction's client, and each migrator's, anew from the dialect's prototype, and
// hands on only the config. So the prototype is the one place that all of an instance's statements pass.
import { insidesOf, textOf, type Client } from './knex-insides';
import type { Connection } from './wire';

export interface Passing {
  connection: Connection;
  text: string;
  /** It is sent through one of Knex's transactions. */
  isInTransaction: boolean;
  /** With `reuse`, better-sqlite3 keeps it prepared for the next time. */
  send: (options: { reuse?: boolean }) => Promise<unknown>;
}

export type Escort = (statement: Passing) => Promise<unknown>;

interface Sender {
  config?: { [ESCORT]?: Escort };
  driverName?: string;
  transacting?: boolean;
  _query: (this: Sender, connection: Connection, query: Query) => Promise<unknown>;
}

interface Query {
  sql: string;
  options?: { safeIntegers?: boolean };
}

interface Preparer {
  prepare: (text: string) => unknown;
}

const ESCORT = Symbol('rdux.escort');
const MOST_KEPT = 100;
const LONGEST_KEPT = 2000;
const wrapped = new WeakSet<Sender>();
const reusers = new WeakMap<Connection, Connection>();

export function hasEscort(client: Client): boolean {
  return ESCORT in insidesOf(client).config;
}

/** From now on `escort` sends the statements of this instance. Those of others go as they did. */
export function escortStatements(client: Client, escort: Escort): void {
  Object.assign(insidesOf(client).config, { [ESCORT]: escort });
  const prototype = client.constructor.prototype as Sender;
  if (wrapped.has(prototype)) return;
  wrapped.add(prototype);
  const { _query: query } = prototype;
  prototype._query = function (connection, statement) {
    const own = this.config?.[ESCORT];
    if (!own) return query.call(this, connection, statement);
    // That option would stay on the statement.
    const mayReuse =
      this.driverName === 'better-sqlite3' && statement.options?.safeIntegers === undefined;
    return own({
      connection,
      text: textOf(statement),
      isInTransaction: this.transacting === true,
      send: ({ reuse }) =>
        query.call(this, reuse && mayReuse ? reusing(connection) : connection, statement),
    });
  };
}

/** The connection, but for a `prepare` that remembers. SQLite itself notices a change of schema. */
function reusing(connection: Connection): Connection {
  const known = reusers.get(connection);
  if (known) return known;
  const statements = new Map<string, unknown>();
  const prepare = (text: string): unknown => {
    const statement = statements.get(text) ?? (connection as Preparer).prepare(text);
    if (statements.size >= MOST_KEPT) statements.clear();
    if (text.length <= LONGEST_KEPT) statements.set(text, statement);
    return statement;
  };
  const reuser = Object.create(connection, { prepare: { value: prepare } }) as Connection;
  reusers.set(connection, reuser);
  return reuser;
}
