import { setImmediate as nextTurn } from 'node:timers/promises';
import { clock } from './clock';

const LOOK_FOR_LOCKS_MS = 3;

/** Sees every statement that a runtime gives its driver, and so can hold it, or tell when none moves. */
export class Traffic {
  /** `(statement) => promise | undefined`. It may hold the statement, or set its `cut`. */
  intercept;
  pools = [];
  #inFlight = new Set();
  #sent = 0;
  #listeners = [];

  constructor(wire) {
    this.wire = wire;
  }

  /** For `pool.afterCreate`. `line` names the runtime that the connection belongs to. */
  async tap(connection, line) {
    await this.wire.tap(connection, async (text, send) => {
      const statement = { text, line, connection, cut: undefined };
      await this.intercept?.(statement);
      this.#inFlight.add(statement);
      this.#sent++;
      try {
        return await send(clock.apply(text), statement.cut);
      } finally {
        this.#inFlight.delete(statement);
        for (const listener of this.#listeners.splice(0)) listener();
      }
    });
  }

  /** Resolves once nothing moves: to true if that is because statements wait for a lock. */
  async standstill() {
    for (;;) {
      const sent = this.#sent;
      await nextTurn();
      await nextTurn();
      const flying = this.#inFlight.size;
      if (flying === 0 && sent === this.#sent && !this.#isAboutToMove()) return false;
      if (await this.#answerWithin(flying > 0 ? LOOK_FOR_LOCKS_MS : 1)) continue;
      const connections = [...this.#inFlight].map(({ connection }) => connection);
      if (connections.length === 0 || !(await this.wire.areBlocked(connections))) continue;
      const unchanged = sent === this.#sent && connections.length === this.#inFlight.size;
      if (unchanged && !this.#isAboutToMove()) return true;
    }
  }

  /** Resolves once no statement is under way, but for those that are held. */
  async idle() {
    while (await this.standstill());
  }

  #isAboutToMove() {
    return (
      clock.naps > 0 ||
      this.pools.some(
        (pool) =>
          pool.numPendingAcquires() + pool.numPendingCreates() + pool.numPendingValidations(),
      )
    );
  }

  #answerWithin(ms) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms, false);
      this.#listeners.push(() => (clearTimeout(timer), resolve(true)));
    });
  }
}
