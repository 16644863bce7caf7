import type { Knex } from 'knex';
import {
  clientOf,
  derive,
  insidesOf,
  type Client,
  type Container,
  type Insides,
  type Outer,
  type TransactionConfig,
} from './knex-insides';
import { startStream } from './knex-streams';
import type { Connection, Reading } from './wire';

/** One of rdux's transactions or savepoints, as a Knex client needs it. */
export interface Channel {
  readonly connection: Connection;
  readonly hasEnded: boolean;
  statement<T>(text: string, send: () => Promise<T>): Promise<T>;
  stream(text: string, start: () => Reading): Promise<void>;
  /** For a nested Knex transaction. Undefined leaves it to Knex. */
  nest(isolation: string | undefined): Nested | undefined;
}

/** The savepoint that a nested Knex transaction lives in. */
export interface Nested {
  open(): Promise<Channel>;
  /** Calls the app's callback. */
  run(callback: () => unknown): unknown;
  end(keep: boolean): Promise<void>;
}

/** `send` gives the database Knex's own word, and says whether that kept the changes. */
export type Ending = (keep: boolean, send: () => Promise<boolean>) => Promise<void>;

const channels = new WeakMap<Client, Channel>();

export function channelOf(knex: Knex): Channel | undefined {
  return channels.get(clientOf(knex));
}

/** A client whose work goes through `channel`. */
export function channelClient(root: Client, channel: Channel): Client {
  const base = insidesOf(root);
  const client = derive(root, {
    ...workThrough(channel, base, base),
    rduxPlaced: true,
    transacting: true,
    acquireConnection: () => Promise.resolve(channel.connection),
    releaseConnection: () => Promise.resolve(),
  });
  channels.set(client, channel);
  return client;
}

/** Sends the work of one of Knex's own transactions through `channel`, and its end through `end`. */
export function takeOver(trx: Knex, channel: Channel, end: Ending): void {
  const client = clientOf(trx);
  const { query: refuse } = client;
  // The client's own methods refuse everything from the moment that an end is asked for.
  const plain = Object.getPrototypeOf(client) as Insides;
  const work = workThrough(channel, client, plain);
  let ended = false;
  Object.assign(client, work);
  client.query = async (connection, query) => {
    if (ended) return refuse(connection, query);
    if (typeof query !== 'string') return work.query(connection, query);
    ended = true;
    const keep = !/^rollback/i.test(query);
    let answer: { response?: { command?: string } } | undefined;
    await end(keep, async () => {
      answer = (await plain.query.call(client, connection, query)) as typeof answer;
      return keep && answer?.response?.command !== 'ROLLBACK';
    });
    return answer;
  };
  channels.set(client, channel);
}

export interface KnexTransaction {
  connection: Promise<Connection>;
  parent: Knex.Transaction | undefined;
  /** Settles as the transaction ends. Knex resolves it after a plain `rollback()` too. */
  ending: Promise<unknown>;
}

export function inspect(trx: Knex.Transaction): KnexTransaction {
  return {
    connection: clientOf(trx).acquireConnection(),
    parent: trx.parentTransaction,
    ending: trx.executionPromise,
  };
}

function workThrough(
  channel: Channel,
  client: Insides,
  plain: Insides,
): Pick<Insides, 'query' | 'stream' | 'transaction'> {
  return {
    query: (connection, query) =>
      channel.statement(typeof query === 'string' ? query : query.sql, () =>
        plain.query.call(client, connection, query),
      ),
    stream: (connection, query, stream, options) =>
      channel
        .stream(query.sql, () =>
          startStream(stream, async () =>
            plain.stream.call(client, connection, query, stream, options),
          ),
        )
        // Knex takes it for granted that the stream has been told.
        .catch((error: unknown) => stream.destroy(error as Error)),
    transaction(this: Insides, container, config, outer) {
      const nested = channel.nest(config?.isolationLevel);
      if (!nested) return plain.transaction.call(this, container, config, outer);
      return nestedTransaction(this, plain, channel, nested, { container, config, outer });
    },
  };
}

/** Knex's own nested transaction, so that it has all its ways, inside a savepoint of rdux's. */
function nestedTransaction(
  parent: Insides,
  plain: Insides,
  channel: Channel,
  nested: Nested,
  asked: { container: Container; config?: TransactionConfig; outer?: Outer | null },
): unknown {
  let inner: Channel | undefined;
  let ending: Promise<void> | undefined;
  const end = (keep: boolean): Promise<void> => (ending ??= nested.end(keep));
  const client = derive(parent, {
    async acquireConnection() {
      inner = await nested.open();
      return inner.connection;
    },
    // Where Knex gave up before it called the app.
    releaseConnection: () => end(false).catch(() => undefined),
    // On SQLite, Knex reads and sets pragmas around the callback.
    query: (connection, query) =>
      workThrough(inner && !ending ? inner : channel, parent, plain).query(connection, query),
  });
  const container: Container = (trx) => {
    if (!trx.isCompleted()) takeOver(trx, inner as Channel, end);
    return nested.run(() => asked.container(trx));
  };
  const outer = {
    isCompleted: () => (inner ?? channel).hasEnded && !ending,
    _lastChild: Promise.resolve(),
    transactor: asked.outer?.transactor,
  };
  return plain.transaction.call(
    client,
    container,
    { ...asked.config, connection: undefined },
    outer,
  );
}
