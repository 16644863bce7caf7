import type { Knex } from 'knex';
import {
  clientOf,
  derive,
  insidesOf,
  textOf,
  type Client,
  type Container,
  type Insides,
  type Outer,
  type Runner,
  type TransactionConfig,
} from './knex-insides';
import { keepContext, startStream } from './knex-streams';
import type { Connection, Reading, TransactionWishes } from './wire';

/** One of rdux's transactions or savepoints, as a Knex client needs it. */
export interface Channel {
  readonly connection: Connection;
  readonly hasEnded: boolean;
  statement<T>(text: string, send: () => Promise<T>): Promise<T>;
  stream(text: string, start: () => Reading): Promise<void>;
  nest(wishes: TransactionWishes): Nested;
}

/** The savepoint that a nested Knex transaction lives in. */
export interface Nested {
  /** Knex itself has it wait for the nested transactions before it. */
  readonly isPlain: boolean;
  open(): Promise<Channel>;
  /** Calls the app's callback. */
  run(callback: () => unknown): unknown;
  end(keep: boolean): Promise<void>;
}

/** `send` gives the database Knex's own word, and says whether that kept the changes. */
export type Ending = (keep: boolean, send: () => Promise<boolean>) => Promise<void>;

type Channelled = Insides & { rduxChannel: Channel };

const sharedByRoot = new WeakMap<Client, Insides>();

export function channelOf(knex: Knex): Channel | undefined {
  return (clientOf(knex) as Channelled).rduxChannel;
}

/** A client whose work goes through `channel`. */
export function channelClient(root: Client, channel: Channel): Client {
  // Each action makes one, so all that they share is made once.
  let shared = sharedByRoot.get(root);
  if (!shared) {
    shared = derive(root, {
      ...workThrough(insidesOf(root), insidesOf(root)),
      rduxPlaced: true,
      transacting: true,
      acquireConnection(this: Channelled) {
        return Promise.resolve(this.rduxChannel.connection);
      },
      releaseConnection: () => Promise.resolve(),
    });
    sharedByRoot.set(root, shared);
  }
  const client = Object.create(shared) as Channelled;
  client.rduxChannel = channel;
  return client;
}

/** Sends the work of one of Knex's own transactions through `channel`, and its end through `end`. */
export function takeOver(trx: Knex.Transaction, channel: Channel, end: Ending): void {
  const client = clientOf(trx);
  const { query: refuse } = client;
  // The client's own methods refuse everything from the moment that an end is asked for.
  const plain = Object.getPrototypeOf(client) as Insides;
  const work = workThrough(client, plain);
  let ending: Promise<unknown> | undefined;
  const finish = async (connection: Connection, word: string): Promise<unknown> => {
    const keep = !/^rollback/i.test(word);
    let answer: { response?: { command?: string } } | undefined;
    await end(keep, async () => {
      answer = (await plain.query.call(client, connection, word)) as typeof answer;
      return keep && answer?.response?.command !== 'ROLLBACK';
    });
    return answer;
  };
  Object.assign(client, work, { rduxChannel: channel });
  client.query = function (connection, query) {
    if (ending) return refuse(connection, query);
    return typeof query === 'string'
      ? (ending = finish(connection, query))
      : work.query.call(this, connection, query);
  };
  // Knex's own resolves even where the commit has failed.
  const commit = trx.commit.bind(trx) as (value: unknown) => Promise<unknown>;
  trx.commit = ((value: unknown) => {
    const isFirst = !ending;
    const committing = commit(value).then((answer) => (isFirst ? ending : answer));
    // Whoever does not await this hears of it from the transaction's own promise.
    committing.catch(() => undefined);
    return committing;
  }) as typeof trx.commit;
}

/** Tells of each statement, also of a nested transaction that was begun before `takeOver`, and so takes no turns. */
export function onStatement(
  trx: Knex,
  listener: (text: string, endsEarlierSavepoint: boolean) => void,
): void {
  clientOf(trx).on('query', ({ sql }: { sql: string }) => {
    listener(sql, /^(RELEASE|ROLLBACK TO) SAVEPOINT trx/.test(sql));
  });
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

/** Methods for a client with a channel. In their turn, they call those of `plain` on `sender`. */
function workThrough(
  sender: Insides,
  plain: Insides,
): Pick<Insides, 'query' | 'runner' | 'stream' | 'transaction'> {
  return {
    query(this: Channelled, connection, query) {
      return this.rduxChannel.statement(textOf(query), () =>
        plain.query.call(sender, connection, query),
      );
    },
    runner(this: Channelled, builder) {
      const runner = plain.runner.call(this, builder);
      if (!builder._timeout) return runner;
      // Its time must start with its turn, or Knex would cancel whichever statement is ahead of it.
      const { query } = runner;
      const direct = derive(this, { query: (...args) => plain.query.apply(sender, args) });
      runner.query = (statement) =>
        this.rduxChannel.statement(statement.sql, () =>
          query.call(
            Object.assign(Object.create(runner) as Runner, {
              client: direct,
              connection: this.rduxChannel.connection,
            }),
            statement,
          ),
        );
      return runner;
    },
    stream(this: Channelled, connection, query, stream, options) {
      keepContext(stream);
      const start = async (): Promise<unknown> =>
        plain.stream.call(sender, connection, query, stream, options);
      // Knex takes it for granted that the stream has been told of an error.
      return this.rduxChannel
        .stream(query.sql, () => startStream(stream, start))
        .catch((error: unknown) => stream.destroy(error as Error));
    },
    transaction(this: Channelled, container, config, outer) {
      const nested = this.rduxChannel.nest({
        isolation: config?.isolationLevel,
        readOnly: config?.readOnly,
      });
      return nestedTransaction(this, plain, nested, { container, config, outer });
    },
  };
}

/** Knex's own nested transaction, so that it has all its ways, inside a savepoint of rdux's. */
function nestedTransaction(
  parent: Channelled,
  plain: Insides,
  nested: Nested,
  asked: { container: Container; config?: TransactionConfig; outer?: Outer | null },
): unknown {
  let ending: Promise<void> | undefined;
  // On SQLite, Knex reads and sets pragmas around the callback, so this client goes in and out too.
  const client = derive(parent, {
    async acquireConnection() {
      client.rduxChannel = await nested.open();
      return client.rduxChannel.connection;
    },
    // Where Knex gave up before it called the app.
    releaseConnection: () => end(false).catch(() => undefined),
  }) as Channelled;
  const end = (keep: boolean): Promise<void> => {
    client.rduxChannel = parent.rduxChannel;
    return (ending ??= nested.end(keep));
  };
  const container: Container = (trx) => {
    takeOver(trx, client.rduxChannel, end);
    return nested.run(() => asked.container(trx));
  };
  const outer = (nested.isPlain && asked.outer) || {
    isCompleted: () => client.rduxChannel.hasEnded,
    _lastChild: Promise.resolve(),
    transactor: asked.outer?.transactor,
  };
  const config = { ...asked.config, connection: undefined };
  const transaction = plain.transaction.call(client, container, config, outer) as {
    savepoint: unknown;
  };
  // rdux's savepoint is open by then, and one of Knex's inside it would only cost a round trip.
  transaction.savepoint = () => Promise.resolve();
  return transaction;
}
