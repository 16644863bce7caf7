// Such an event is written in its transaction like any other, so that a success commits it too.
// Where that write is rolled back, it is made again.
import { asCaller, currentCaller } from '../actions/caller';
import type { Survivor } from '../actions/effects';
import { Emitters } from '../actions/emitters';
import { hasCode } from '../errors';
import { Secrets } from '../sanitize/secrets';
import { sql, type Sql } from '../sql/sql';
import { detached } from '../transactions/context';
import type { Scope } from '../transactions/scope';
import { transactionEnded } from '../transactions/session';
import type { Catalog } from './catalog';
import type { Emission } from './emit-on-row';
import { copyOf } from './typed-json';
import type { Emitted, EventRecord } from './types';

type FirstWrite = (event: EventRecord, onBegin: (scope: Scope) => void) => Promise<Emitted>;

const takingAllAlong = new WeakSet<Scope>();

/** No event outlasts the rollback of `scope`. */
export function takesAllAlong(scope: Scope): void {
  takingAllAlong.add(scope);
}

export function emitEvenIfFailed(
  { catalog, draft, idempotencyKey }: Omit<Emission, 'scope'>,
  write: FirstWrite,
): Promise<Emitted> {
  return catalog.core.database.settled(async ({ is, scope: around }) => {
    if (is === 'lost') throw transactionEnded();
    const event = draft.stamp(null, null);
    const insert = draft.insertOf(event, { idempotencyKey });
    const survivor = new SurvivingEvent(catalog, copyOf(event), insert, around);
    try {
      const emitted = await write(event, (scope) => survivor.writtenIn(scope));
      if (emitted.replayed) survivor.drop();
      return emitted;
    } catch (error) {
      // A performer that reports an SQL error does so in a transaction that takes no more statements.
      if (around && !survivor.wasTried && hasCode(error, 'TRANSACTION_ABORTED'))
        return { event, entity: null };
      if (!around) await catalog.core.database.overtime(() => survivor.restore());
      throw error;
    }
  });
}

class SurvivingEvent implements Survivor {
  private readonly emitters: Emitters;
  private readonly secrets: Secrets;
  /** Where it was last written. */
  private scope: Scope | undefined;
  private dropped = false;

  constructor(
    private readonly catalog: Catalog,
    private readonly event: EventRecord,
    private readonly insert: Sql,
    private readonly around: Scope | undefined,
  ) {
    const caller = currentCaller(catalog.core);
    this.secrets = caller?.secrets ?? new Secrets();
    this.emitters = new Emitters(caller?.attempt, this);
    if (around) this.outlast(around.root);
  }

  get isWanted(): boolean {
    const isTakenAlong = this.around?.lineage.some(
      (scope) => takingAllAlong.has(scope) && scope.fate === 'lost',
    );
    return !this.dropped && !isTakenAlong && !this.emitters.haveStartedOver;
  }

  get wasTried(): boolean {
    return this.scope !== undefined;
  }

  writtenIn(scope: Scope): void {
    this.scope = scope;
    // Its sync reactors run again with it, and emit again what they emitted here.
    takesAllAlong(scope);
  }

  drop(): void {
    this.dropped = true;
  }

  async restore(certain = true): Promise<void> {
    if (!this.isWanted || (certain && this.scope?.fate === 'kept')) return;
    const { database } = this.catalog.core;
    const isLastChance = !database.scope;
    try {
      await database.transaction((scope) => this.writeIfMissing(scope));
      if (isLastChance) this.emitters.addLasting();
    } catch (error) {
      if (isLastChance) this.report('could not be kept', error);
    }
  }

  private async writeIfMissing(scope: Scope): Promise<void> {
    const { catalog, event } = this;
    if ((await scope.run(sql`${this.insert} on conflict do nothing`)) === 0) return;
    this.writtenIn(scope);
    await this.emitters.keepRecords(scope);
    const onReactorError = (name: string, error: unknown): void =>
      this.report(`is kept, although its sync reactor '${name}' threw`, error);
    await asCaller(catalog.core, { secrets: this.secrets, onReactorError }, () =>
      catalog.react(copyOf(event)),
    );
  }

  /** Has the last word once the outermost transaction has ended. */
  private outlast(root: Scope): void {
    const { database } = this.catalog.core;
    const restore = (certain: boolean): Promise<void> =>
      database.apart(() => this.restore(certain));
    if (root.session.traits.joined) return void root.session.afterEnd.push(restore);
    // The commit may leave out a savepoint that was rolled back.
    root.afterCommit.push(restore);
    // An action restores it with its failure, which is only known once no repeat follows.
    if (this.emitters.own(root)) return;
    const ifLost = async (): Promise<void> => {
      if (root.fate === 'lost') await database.calls.track(() => restore(true));
    };
    detached(() => void root.ended.then(ifLost));
  }

  private report(what: string, error: unknown): void {
    const { name, id } = this.event;
    const { message } = this.secrets.describe(error);
    this.catalog.core.log.error(`Event '${name}' ${id} ${what}: ${message}`);
  }
}
