import createKnex from 'knex';

/** How the sweeps hold, cut and watch statements on PostgreSQL. */
export class PostgresWire {
  isWriteLocked = false;
  #cutBackends = [];

  constructor(url) {
    this.config = { client: 'pg', connection: url };
    this.db = createKnex({ ...this.config, pool: { min: 0, max: 2 } });
  }

  async tap(connection, through) {
    const query = connection.query.bind(connection);
    // A deadlock is then found sooner. Only a superuser may ask for that.
    await query(`set deadlock_timeout = '100ms'`).catch(() => undefined);
    const loseConnection = () => {
      this.#cutBackends.push(connection.processID);
      connection.connection.stream.destroy();
      return query('select 1');
    };
    connection.query = (given, done) => {
      // Given a copy, rdux sends its statements one by one.
      const { text, values, types } = given;
      through(text, async (text, cut) => {
        if (cut === 'before') return loseConnection();
        const answer = query({ text, values, types });
        return cut ? answer.then(loseConnection, loseConnection) : answer;
      }).then((result) => done(null, result), done);
    };
  }

  async areBlocked(connections) {
    const { rows } = await this.db.raw(
      'select 1 from unnest(?::int[]) as pid where cardinality(pg_blocking_pids(pid)) = 0',
      [connections.map(({ processID }) => processID)],
    );
    return rows.length === 0;
  }

  /** The server keeps a lost connection's locks until it notices. */
  async afterCuts() {
    const pids = this.#cutBackends.splice(0);
    while (pids.length > 0 && (await this.db('pg_locks').whereIn('pid', pids).first('pid')));
  }

  tables() {
    return this.db('pg_tables').where({ schemaname: 'public' }).pluck('tablename');
  }

  script(text) {
    return this.db.raw(text);
  }

  tidy() {
    return this.tables().then((tables) => this.db.raw(`vacuum ${tables.join()}`));
  }
}
