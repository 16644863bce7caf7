const { randomUUID } = require('node:crypto');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir, userInfo } = require('node:os');
const { join } = require('node:path');
const pg = require('pg');

const server =
  process.env.TEST_DATABASE_URL ?? `postgres://${userInfo().username}@127.0.0.1/postgres`;

async function onServer(text) {
  const client = new pg.Client(server);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

async function describeServer() {
  const [{ version, fsync, commit }] =
    await onServer(`select split_part(current_setting('server_version'), ' ', 1) as version,
    current_setting('fsync') as fsync, current_setting('synchronous_commit') as commit`);
  if (fsync !== 'on' || commit !== 'on') throw new Error('Turn on fsync and synchronous_commit.');
  return `PostgreSQL ${version} with fsync on`;
}

/** An empty database, as a Knex config. */
async function throwaway(client = 'pg') {
  if (client !== 'pg') {
    const folder = mkdtempSync(join(tmpdir(), 'rdux-bench-'));
    const config = {
      client,
      connection: { filename: join(folder, 'bench.sqlite3') },
      useNullAsDefault: true,
    };
    return { config, drop: () => rmSync(folder, { recursive: true }) };
  }
  const name = `rdux_bench_${randomUUID().slice(0, 8)}`;
  await onServer(`create database ${name}`);
  const connection = Object.assign(new URL(server), { pathname: `/${name}` }).href;
  return {
    config: { client, connection, pool: { min: 10, max: 10 } },
    drop: () => onServer(`drop database ${name} with (force)`),
  };
}

module.exports = { describeServer, onServer, throwaway };
