import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { postgresServer } from './services';

const throwaway = `rdux_test_${randomUUID().slice(0, 8)}`;
export const scratch = mkdtempSync(join(tmpdir(), 'rdux-test-'));
export const postgresUrl =
  postgresServer && Object.assign(new URL(postgresServer), { pathname: `/${throwaway}` }).href;

async function execute(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  await client.query(text).finally(() => client.end());
}

const sqlite = (client) => ({
  name: client,
  postgres: false,
  emptyDatabase: async () => ({
    client,
    connection: { filename: join(scratch, `${randomUUID()}.sqlite3`) },
    useNullAsDefault: true,
  }),
});

const postgres = {
  name: 'PostgreSQL',
  postgres: true,
  async emptyDatabase() {
    await execute(postgresUrl, 'drop schema public cascade; create schema public');
    return { client: 'pg', connection: postgresUrl, pool: { min: 0, max: 10 } };
  },
};

const only = process.env.TEST_ONLY;
export const targets = [
  sqlite('sqlite3'),
  sqlite('better-sqlite3'),
  ...(postgresUrl ? [postgres] : []),
].filter(({ name }) => !only || name.toLowerCase().startsWith(only));

export async function createThrowaway() {
  if (postgresServer) await execute(postgresServer, `create database ${throwaway}`);
}

export async function dropThrowaway() {
  if (postgresServer) await execute(postgresServer, `drop database ${throwaway} with (force)`);
  rmSync(scratch, { recursive: true, force: true });
}
