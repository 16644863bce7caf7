// A scope, as the app's Knex handles see it.
import type { Knex } from 'knex';
import type { Client } from '../drivers/knex-insides';
import { channelClient, channelOf, type Channel, type Nested } from '../drivers/knex-transactions';
import type { Connection, Reading, TransactionWishes } from '../drivers/wire';
import { RduxError } from '../errors';
import { beginsOrEnds, controlsIn } from '../sql/app-statements';
import { openAppSavepoint, runAppStatement, runAppStream } from './app-work';
import { frameOf, inFrame, locate, newFrame } from './context';
import type { Guests, Manner } from './guests';
import type { Scope } from './scope';

/** `callers`: the handle is a transaction that the app opened and rdux joined. */
type Handle = Manner | 'callers';

/** A Knex client whose work runs in `scope`. */
export function clientFor(scope: Scope, manner: Manner): Client {
  return channelClient(scope.session.driver.root, new ScopeChannel(scope, manner));
}

export function scopeOf(knex: Knex): Scope | undefined {
  return (channelOf(knex) as ScopeChannel | undefined)?.scope;
}

export class ScopeChannel implements Channel {
  constructor(
    readonly scope: Scope,
    private readonly handle: Handle,
  ) {}

  get connection(): Connection {
    return this.scope.session.connection;
  }

  get hasEnded(): boolean {
    return this.scope.hasEnded;
  }

  statement<T>(text: string, send: () => Promise<T>): Promise<T> {
    const isControl = controlsIn(text)?.some(beginsOrEnds);
    if (!isControl || this.isCallersAlone) return runAppStatement(this.scope, text, send);
    return Promise.reject(
      new RduxError(
        'INVALID_ARGUMENT',
        "A raw `begin`, `commit` or `rollback` would end the action's own transaction. " +
          'Use `transaction(...)`, which is a savepoint here.',
      ),
    );
  }

  stream(text: string, start: () => Reading): Promise<void> {
    return runAppStream(this.scope, text, start);
  }

  nest(wishes: TransactionWishes): Nested {
    if (this.isCallersAlone) return new KnexSavepoint(this.scope, 'plain', {});
    return new KnexSavepoint(
      this.scope,
      this.handle === 'callers' ? 'shared' : this.handle,
      wishes,
    );
  }

  /** The caller is using its own transaction, and nothing of rdux's is around that. */
  private get isCallersAlone(): boolean {
    const { session } = this.scope;
    return this.handle === 'callers' && locate(session.driver.root).scope?.session !== session;
  }
}

/** `transaction(...)` on a handle that is in a transaction already. */
class KnexSavepoint implements Nested {
  private scope: Scope | undefined;
  private letActionEnd: (() => void) | undefined;

  constructor(
    private readonly handle: Scope,
    private readonly manner: Manner,
    private readonly wishes: TransactionWishes,
  ) {
    const place = locate(handle.session.driver.root);
    const effects = place.scope?.session === handle.session ? place.work?.effects : undefined;
    effects?.addCall(new Promise<void>((resolve) => (this.letActionEnd = resolve)));
  }

  /** It only takes turns with rdux's work, and is in all else as Knex would have it. */
  get isPlain(): boolean {
    return this.manner === 'plain';
  }

  async open(): Promise<Channel> {
    try {
      this.scope = await openAppSavepoint(this.handle, this.manner, this.wishes);
      return new ScopeChannel(this.scope, this.isPlain ? 'callers' : this.manner);
    } catch (error) {
      this.letActionEnd?.();
      throw error;
    }
  }

  run(callback: () => unknown): unknown {
    const scope = this.scope as Scope;
    const handOver = (): void => {
      (scope.guests as Guests).byHand = true;
      this.letActionEnd?.();
    };
    return runAppCallback({ scope, onlyMarks: this.isPlain }, callback, handOver);
  }

  async end(keep: boolean): Promise<void> {
    const scope = this.scope as Scope;
    try {
      await (keep ? scope.commit() : scope.rollBack(undefined));
    } catch (error) {
      // Whoever commits by hand may not be listening for its failure.
      if (scope.guests?.byHand && scope.fate === 'ending') scope.parent?.doom(error);
      await scope.rollBack(error);
      throw error;
    } finally {
      this.letActionEnd?.();
    }
  }
}

/** Calls the callback of a Knex transaction, so that what rdux does in it joins `scope`. */
export function runAppCallback(
  { scope, joinsKnex, onlyMarks }: { scope: Scope; joinsKnex?: boolean; onlyMarks?: boolean },
  callback: () => unknown,
  onHandOver: () => unknown,
): unknown {
  const key = onlyMarks ? scope.session : scope.session.driver.root;
  const around = locate(key);
  const outer = frameOf(key);
  const own = {
    scope,
    work: around.work,
    byApp: true,
    joinsKnex,
    aside: outer?.aside,
    deadline: outer?.deadline,
  };
  // A loop of timers must not grow a chain of frames.
  const frame = newFrame((around.scope ?? around.work) ? outer : undefined, own);
  const threw = (error: unknown): never => {
    frame.stage = 'threw';
    throw error;
  };
  try {
    return inFrame(key, frame, () => {
      const returned = callback();
      // A callback that returns no promise ends the transaction itself.
      if (!(returned as { then?: unknown } | undefined)?.then) return onHandOver();
      return Promise.resolve(returned).catch(threw);
    });
  } catch (error) {
    return threw(error);
  }
}
