import { idOf } from '../drivers/knex-pools';
import { rethrowAsOwn } from '../drivers/own-errors';
import { answerTo, type Loan } from '../drivers/pg-pool';
import type { Connection, Reading } from '../drivers/wire';
import { RduxError } from '../errors';
import { beginsOrEnds, controlsIn, effectOf, type Piece } from '../sql/app-statements';
import {
  openAppSavepoint,
  runAppStatement,
  runAppStream,
  warnOfIsolation,
} from '../transactions/app-work';
import type { Database } from '../transactions/database';
import type { Guests } from '../transactions/guests';
import { sendLoose } from '../transactions/loose-work';
import type { Scope } from '../transactions/scope';
import { watchStatement } from '../transactions/watching';
import { noteSent } from '../transactions/witness';
import { takeSeat, type Seat } from './seat';

type Send = Parameters<Loan['query']>[1];

const ignore = (): void => undefined;

const begins = ({ control, chains }: Piece): boolean => control === 'begin' || chains === true;

/** Undefined where none of them begins or ends one. */
function leavesTransactionOpen(pieces: Piece[] | undefined): boolean | undefined {
  const last = pieces?.findLast(beginsOrEnds);
  return last && begins(last);
}

/** One client, from `connect` to `release`. */
export class Checkout implements Loan {
  /** In an action: what the app takes for its transaction. */
  private savepoint: Scope | undefined;
  /** On the pool: the app has begun a transaction, and not ended it. */
  private inTransaction = false;
  private reading: Reading | undefined;
  private released = false;
  private last: Promise<unknown> = Promise.resolve();
  private forgetDeadline: (() => void) | undefined;
  private onRelease: (() => void) | undefined;

  /** An action waits for a `brief` one, which is `pool.query`. Any other might never be released. */
  static async take(database: Database, brief: boolean): Promise<Checkout> {
    const { place } = database;
    const taking = takeSeat(database).then((seat) => new Checkout(database, brief, seat));
    if (brief) place.work?.effects?.addCall(taking.then((checkout) => checkout.whenReleased()));
    return taking;
  }

  private constructor(
    private readonly database: Database,
    private readonly brief: boolean,
    private seat: Seat,
  ) {
    this.releaseAtDeadline();
  }

  get connection(): Connection {
    return this.seat.connection;
  }

  query(text: string, send: Send): Promise<unknown> {
    return this.inOrder(async () => {
      const { scope } = this.seat;
      const pieces = controlsIn(text);
      if (this.brief && leavesTransactionOpen(pieces)) {
        throw new RduxError(
          'INVALID_ARGUMENT',
          'Each `pool.query` has a client of its own, so it can not begin a transaction for the next. Use `pool.connect()`.',
        );
      }
      if (!scope) return this.onPool(text, pieces, () => send(this.connection).catch(rethrowAsOwn));
      if (!pieces)
        return runAppStatement(this.savepoint ?? scope, text, () => send(this.connection));
      const answers: unknown[] = [];
      for (const piece of pieces) answers.push(await this.inScope(scope, piece, send));
      return answers.length === 1 ? answers[0] : answers;
    });
  }

  read(text: string, start: (connection: Connection) => Reading): Promise<void> {
    return this.inOrder(() => {
      const { scope, work } = this.seat;
      if (!scope) {
        if (effectOf(text) !== 'read') work?.effects?.addLasting();
        noteSent(this.database, idOf(this.connection), text);
        return Promise.resolve(void start(this.connection));
      }
      // The next statement must reach the scope, which knows what to do about an open cursor.
      return new Promise<void>((started, refused) => {
        const starting = (): Reading => (started(), (this.reading = start(this.connection)));
        runAppStream(this.savepoint ?? scope, text, starting).catch(refused);
      });
    });
  }

  release(broken: unknown): void {
    if (this.released) return;
    this.released = true;
    this.forgetDeadline?.();
    void this.last.then(async () => {
      const { savepoint, seat, reading } = this;
      const session = seat.scope?.session;
      if (reading)
        await session?.finishReading(reading).catch((error: unknown) => session.abandon(error));
      if (savepoint) {
        const error = savepoint.guests?.whenLeftOpen();
        if (!broken) savepoint.parent?.doom(error);
        await savepoint.rollBack(error);
      }
      // rdux's own statements are next on this connection.
      if (!seat.scope && (broken || this.inTransaction)) {
        this.database.driver.wire.abandon(
          seat.connection,
          'It was released as broken, or inside a transaction.',
        );
      }
      seat.leave();
      this.onRelease?.();
    });
  }

  /** Work that has timed out may never come to release it. */
  private releaseAtDeadline(): void {
    this.forgetDeadline = this.seat.deadline?.onPassing((error) => this.release(error));
  }

  private whenReleased(): Promise<void> {
    return new Promise((resolve) => (this.onRelease = resolve));
  }

  private inOrder<T>(task: () => Promise<T>): Promise<T> {
    if (this.released) {
      return Promise.reject(
        this.seat.deadline?.error ??
          new RduxError('INVALID_ARGUMENT', 'This client has been released to the pool.'),
      );
    }
    const turn = this.last.then(async () => {
      if (this.seat.deadline?.error) throw this.seat.deadline.error;
      if (this.hasStrayed()) {
        this.seat.leave();
        this.seat = await takeSeat(this.database);
        this.releaseAtDeadline();
      }
      return task();
    });
    this.last = turn.catch(ignore);
    return turn;
  }

  /** Its action has ended, or another is using it. It then becomes what a new one would be. */
  private hasStrayed(): boolean {
    const { scope } = this.seat;
    if (!scope) return false;
    const { place } = this.database;
    const isOthers = place.is === 'live' && !!place.scope && place.scope.session !== scope.session;
    if (!this.savepoint)
      return isOthers || scope.fate !== 'open' || scope.session.traits.readOnly === true;
    if (!isOthers) return false;
    throw new RduxError(
      'OUTSIDE_TRANSACTION',
      'This client has a transaction open in another action. Call `connect` in each action.',
    );
  }

  private async onPool(
    text: string,
    pieces: Piece[] | undefined,
    send: () => Promise<unknown>,
  ): Promise<unknown> {
    const { database, connection } = this;
    const { driver, place } = database;
    if (place.scope) {
      driver.log.warnOnce(
        'A client of `pgPool` that was taken outside an action was used inside one, where it is ' +
          'outside the transaction. Call `connect` inside the action.',
      );
    }
    const effects = this.seat.work?.effects;
    this.inTransaction ||= pieces?.some(begins) === true;
    const answer = await sendLoose(database, effects, {
      connection,
      text,
      send() {
        noteSent(database, idOf(connection), text);
        return effects ? watchStatement(driver, effects, connection, text, send) : send();
      },
    });
    this.inTransaction = leavesTransactionOpen(pieces) ?? this.inTransaction;
    return answer;
  }

  private async inScope(scope: Scope, piece: Piece, send: Send): Promise<unknown> {
    const { savepoint } = this;
    const { control, isolation, text } = piece;
    if (control === 'prepare') {
      throw new RduxError(
        'INVALID_ARGUMENT',
        "A two-phase commit can't be a part of an action's transaction.",
      );
    }
    if (!control || (control === 'isolation' && !savepoint)) {
      return runAppStatement(savepoint ?? scope, text, () => send(this.connection, text));
    }
    if (control === 'isolation') {
      warnOfIsolation(scope, isolation ?? '');
      if (!piece.readOnly) return answerTo('SET');
      return runAppStatement(savepoint ?? scope, text, () =>
        send(this.connection, 'set transaction read only'),
      );
    }
    const command = control === 'begin' ? 'BEGIN' : await this.end(control === 'commit');
    if (control === 'begin' || piece.chains) {
      this.savepoint ??= await openAppSavepoint(scope, 'private', piece);
      (this.savepoint.guests as Guests).byHand = true;
    }
    return answerTo(command);
  }

  private async end(keep: boolean): Promise<'COMMIT' | 'ROLLBACK'> {
    const { savepoint } = this;
    this.savepoint = undefined;
    try {
      await (keep ? savepoint?.commit() : savepoint?.rollBack(undefined));
      return keep ? 'COMMIT' : 'ROLLBACK';
    } catch (error) {
      await savepoint?.rollBack(error);
      throw error;
    }
  }
}
