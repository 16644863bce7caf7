import { promisify } from 'node:util';
import createKnex from 'knex';

const diskError = () =>
  Object.assign(new Error('SQLITE_IOERR: disk I/O error'), { code: 'SQLITE_IOERR' });

/** How the sweeps hold, cut and watch statements on SQLite, with the driver that can be held. */
export class SqliteWire {
  /** The connection whose transaction is open. */
  #writer;
  #waiting = new Map();

  constructor(filename) {
    this.config = { client: 'sqlite3', connection: { filename }, useNullAsDefault: true };
    const afterCreate = (connection, done) =>
      connection.exec('pragma journal_mode = wal; pragma synchronous = off', done);
    this.db = createKnex({ ...this.config, pool: { min: 1, max: 1, afterCreate } });
  }

  get isWriteLocked() {
    return this.#writer !== undefined;
  }

  async tap(connection, through) {
    const exec = promisify(connection.exec.bind(connection));
    await exec('pragma synchronous = off; pragma busy_timeout = 0; pragma foreign_keys = on');
    const rollBack = async () => {
      await exec('rollback').catch(() => undefined);
      this.#unlock(connection);
    };
    for (const method of ['all', 'run']) {
      const original = connection[method].bind(connection);
      const send = (text, values) =>
        new Promise((resolve, reject) =>
          original(text, values, function (error, rows) {
            if (error) reject(error);
            else resolve({ summary: this, rows });
          }),
        );
      connection[method] = (text, values, done) =>
        void through(text, async (text, cut) => {
          if (cut === 'before') throw (await rollBack(), diskError());
          // As an app must begin, where others write too.
          const sent = text === 'BEGIN;' ? 'begin immediate' : text;
          const answer = await this.#inTurn(connection, () => send(sent, values));
          if (/^begin immediate/.test(sent)) this.#writer = connection;
          if (/^(commit|rollback);?$/i.test(sent)) this.#unlock(connection);
          if (cut) throw (await rollBack(), diskError());
          return answer;
        }).then(({ summary, rows }) => done.call(summary, null, rows), done);
    }
  }

  /** Waits for the write lock as a busy timeout would, but where it can be seen, and with no limit. */
  async #inTurn(connection, send) {
    for (;;) {
      try {
        return await send();
      } catch (error) {
        if (error.code !== 'SQLITE_BUSY' || this.#writer === connection) throw error;
        if (this.#writer) await new Promise((go) => this.#waiting.set(connection, go));
      }
    }
  }

  #unlock(connection) {
    if (this.#writer !== connection) return;
    this.#writer = undefined;
    for (const go of this.#waiting.values()) go();
    this.#waiting.clear();
  }

  areBlocked(connections) {
    return connections.every((connection) => this.#waiting.has(connection));
  }

  tables() {
    return this.db('sqlite_master').where({ type: 'table' }).pluck('name');
  }

  async script(text) {
    const { client } = this.db;
    const connection = await client.acquireConnection();
    await promisify(connection.exec.bind(connection))(`begin immediate; ${text}; commit`).finally(
      () => client.releaseConnection(connection),
    );
  }
}
