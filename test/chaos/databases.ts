import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownPostgres } from '../support/servers';

const CUT_CONNECTIONS = `select pg_terminate_backend(pid) from pg_stat_activity
  where backend_type = 'client backend' and pid <> pg_backend_pid()`;

async function postgres() {
  const server = await ownPostgres();
  return {
    config: { client: 'pg', connection: server.url, pool: { min: 0, max: 10 } },
    faults: {
      'database crashed': () => server.crash().then(server.start),
      'database connections cut': (db) => db.raw(CUT_CONNECTIONS),
    },
    remove: server.remove,
  };
}

async function sqlite(client) {
  const folder = mkdtempSync(join(tmpdir(), 'rdux-chaos-'));
  const connection = { filename: join(folder, 'bank.sqlite3') };
  return {
    config: { client, connection, useNullAsDefault: true },
    faults: {},
    prepare: (db) => db.raw('pragma journal_mode = wal'),
    remove: () => rmSync(folder, { recursive: true }),
  };
}

/** Each makes a database of the run's own, with the faults that it can be given. */
export const DATABASES = {
  postgres,
  'better-sqlite3': () => sqlite('better-sqlite3'),
  sqlite3: () => sqlite('sqlite3'),
  sqlite: () => sqlite('better-sqlite3'),
};
