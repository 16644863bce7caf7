// Knex makes each transaction's client, and each migrator's, anew from the dialect's prototype, and
// hands on only the config. So the prototype is the one place that all of an instance's statements pass.
import { insidesOf, textOf, type Client } from './knex-insides';
import type { Connection } from './wire';

export interface Passing {
  connection: Connection;
  text: string;
  /** It is sent through one of Knex's transactions. */
  isInTransaction: boolean;
  send: () => Promise<unknown>;
}

export type Escort = (statement: Passing) => Promise<unknown>;

interface Sender {
  config?: { [ESCORT]?: Escort };
  transacting?: boolean;
  _query: (this: Sender, connection: Connection, query: { sql: string }) => Promise<unknown>;
}

const ESCORT = Symbol('rdux.escort');
const wrapped = new WeakSet<Sender>();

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
    const send = (): Promise<unknown> => query.call(this, connection, statement);
    const own = this.config?.[ESCORT];
    const isInTransaction = this.transacting === true;
    return own ? own({ connection, text: textOf(statement), isInTransaction, send }) : send();
  };
}
