import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { postgresServer } from '../support/services';

async function execute(...statements) {
  const client = new pg.Client(postgresServer);
  await client.connect();
  try {
    for (const statement of statements) await client.query(statement);
  } finally {
    await client.end();
  }
}

/** Each makes an empty database for one lane. */
export const DATABASES = {
  async postgres() {
    if (!postgresServer) throw new Error('Set TEST_DATABASE_URL, or start a local PostgreSQL.');
    const name = `rdux_sweep_${randomUUID().slice(0, 8)}`;
    await execute(`create database ${name}`, `alter database ${name} set synchronous_commit = off`);
    return {
      address: Object.assign(new URL(postgresServer), { pathname: `/${name}` }).href,
      remove: () => execute(`drop database ${name} with (force)`),
    };
  },

  async sqlite() {
    const folder = mkdtempSync(join(tmpdir(), 'rdux-sweep-'));
    return {
      address: join(folder, 'shop.sqlite3'),
      remove: () => rmSync(folder, { recursive: true, force: true }),
    };
  },
};
