// A scope, as the app's Knex handles see it.
import type { Knex } from 'knex';
import type { Client } from '../drivers/knex-insides';
import { channelClient, channelOf, type Channel, type Nested } from '../drivers/knex-transactions';
import type { Connection, Reading } from '../drivers/wire';
import { RduxError } from '../errors';
import { controlsIn } from '../sql/app-statements';
import { openAppSavepoint, runAppStatement, runAppStream } from './app-work';
import { frameOf, inFrame, locate, newFrame } from './context';
import type { Scope } from './scope';

/** A Knex client whose work runs in `scope`. */
export function clientFor(scope: Scope): Client {
  return channelClient(scope.session.driver.root, new ScopeChannel(scope));
}

export function scopeOf(knex: Knex): Scope | undefined {
  return (channelOf(knex) as ScopeChannel | undefined)?.scope;
}

export class ScopeChannel implements Channel {
  constructor(
    readonly scope: Scope,
    /** The transaction is the caller's own, and so is the handle. */
    private readonly isCallers = false,
  ) {}

  get connection(): Connection {
    return this.scope.session.connection;
  }

  get hasEnded(): boolean {
    return this.scope.fate === 'kept' || this.scope.fate === 'lost';
  }

  statement<T>(text: string, send: () => Promise<T>): Promise<T> {
    const isControl = controlsIn(text)?.some(({ control }) => control && control !== 'isolation');
    if (!isControl || (this.isCallers && !this.isInFrame))
      return runAppStatement(this.scope, text, send);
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

  nest(isolation: string | undefined): Nested | undefined {
    return this.isCallers && !this.isInFrame ? undefined : new KnexSavepoint(this.scope, isolation);
  }

  private get isInFrame(): boolean {
    const { session } = this.scope;
    return locate(session.driver.root).scope?.session === session;
  }
}

/** `transaction(...)` on a handle that is in a transaction already. */
class KnexSavepoint implements Nested {
  private scope: Scope | undefined;
  private letActionEnd: (() => void) | undefined;

  constructor(
    private readonly handle: Scope,
    private readonly isolation: string | undefined,
  ) {
    const place = locate(handle.session.driver.root);
    const effects = place.scope?.session === handle.session ? place.work?.effects : undefined;
    effects?.addCall(new Promise<void>((resolve) => (this.letActionEnd = resolve)));
  }

  async open(): Promise<Channel> {
    try {
      this.scope = await openAppSavepoint(this.handle, this.isolation);
      return new ScopeChannel(this.scope);
    } catch (error) {
      this.letActionEnd?.();
      throw error;
    }
  }

  run(callback: () => unknown): unknown {
    const scope = this.scope as Scope;
    return runAppCallback(scope, callback, () => {
      scope.guests?.handOver('shared');
      this.letActionEnd?.();
    });
  }

  async end(keep: boolean): Promise<void> {
    const scope = this.scope as Scope;
    try {
      await (keep ? scope.commit() : scope.rollBack(undefined));
    } catch (error) {
      // Knex tells no one who commits by hand that it failed.
      if (scope.guests?.manner && scope.fate === 'ending') scope.parent?.doom(error);
      await scope.rollBack(error);
      throw error;
    } finally {
      this.letActionEnd?.();
    }
  }
}

/** Calls the callback of a Knex transaction, so that what rdux does in it joins `scope`. */
export function runAppCallback(
  scope: Scope,
  callback: () => unknown,
  onHandOver: () => unknown,
): unknown {
  const { root } = scope.session.driver;
  const frame = newFrame(frameOf(root), { scope, work: locate(root).work, byApp: true });
  const threw = (error: unknown): never => {
    frame.stage = 'threw';
    throw error;
  };
  try {
    return inFrame(root, frame, () => {
      const returned = callback();
      // A callback that returns no promise ends the transaction itself.
      if (!(returned as { then?: unknown } | undefined)?.then) return onHandOver();
      return Promise.resolve(returned).catch(threw);
    });
  } catch (error) {
    return threw(error);
  }
}
