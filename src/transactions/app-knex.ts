// The Knex instances that the app works through: `runtime.db`, `ctx.db`, and with `joinKnex` its own.
import type { Knex } from 'knex';
import { handleMaker } from '../drivers/knex-handles';
import type { Client, Container } from '../drivers/knex-insides';
import { route, routedClient, surroundedClient, type Router } from '../drivers/knex-routing';
import { inspect } from '../drivers/knex-transactions';
import type { Database, Destination } from './database';
import type { Manner } from './guests';
import { clientFor, runAppCallback, scopeOf } from './knex-channel';
import { poolClient } from './watching';

export class AppKnex {
  /** The current transaction, and the pool where there is none. */
  readonly current: Knex;
  private readonly routed: Client;
  private readonly handleOn: (getClient: () => Client) => Knex;

  constructor(private readonly database: Database) {
    const { knex, root } = database.driver;
    this.handleOn = handleMaker(knex, (trx, container) => this.inTransaction(trx, container));
    const router =
      (manner: Manner): Router =>
      (use, kind) =>
        database.route((destination) => {
          const running = use(this.clientAt(destination, manner));
          // Data modules start writes that no one awaits, and those belong to the action too.
          if (kind === 'statement') destination.work?.effects?.addCall(running as Promise<unknown>);
          return running;
        });
    this.routed = routedClient(root, router('shared'));
    this.current = this.following(this.routed);
    if (!database.joinsKnex) return;
    const joining = router('private');
    route(root, (use, kind) => (database.frame?.joinsKnex ? joining(use, kind) : use(undefined)));
  }

  /** A handle that stays where it is, whichever code uses it. */
  fixedAt(destination: Destination): Knex {
    const isFixed = destination.scope ?? destination.work?.effects;
    const client = isFixed && this.clientAt(destination, 'shared');
    if (!destination.scope && this.database.deadline) return this.timed(client);
    return client ? this.handleOn(() => client) : this.current;
  }

  /** It keeps its deadline in a callback that has lost its async context. */
  private timed(client: Client | undefined): Knex {
    const { database, routed } = this;
    const { frame } = database;
    const inItsFrame = surroundedClient(client ?? routed, (task) => database.returnTo(frame, task));
    return client ? this.handleOn(() => inItsFrame) : this.following(inItsFrame);
  }

  private following(onPool: Client): Knex {
    return this.handleOn(() => {
      const { place } = this.database;
      return place.is === 'live' && place.scope ? clientFor(place.scope, 'shared') : onPool;
    });
  }

  private clientAt({ scope, work }: Destination, manner: Manner): Client | undefined {
    return scope ? clientFor(scope, manner) : poolClient(this.database, work?.effects);
  }

  /** What rdux does in the callback of a handle's `transaction` joins that transaction. */
  private inTransaction(trx: Knex.Transaction, container: Container): unknown {
    // A savepoint has its frame already.
    if (scopeOf(trx)?.parent) return container(trx);
    const { database } = this;
    const { joinsKnex } = database;
    const { ending } = inspect(trx);
    database.calls.track(() => ending).catch(() => undefined);
    return database.scopeOf(trx).then((scope) =>
      runAppCallback(
        { scope, joinsKnex },
        () => container(trx),
        () => ending,
      ),
    );
  }
}
