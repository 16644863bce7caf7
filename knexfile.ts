import { join } from 'node:path';
import type { Knex } from 'knex';

const url = process.env.DATABASE_URL;

// The example's database.
const config: Knex.Config = {
  ...(url
    ? { client: 'pg', connection: url }
    : {
        client: 'better-sqlite3',
        connection: { filename: process.env.SQLITE_FILE ?? join(__dirname, 'example.sqlite3') },
        useNullAsDefault: true,
      }),
  migrations: { directory: [join(__dirname, 'migrations'), join(__dirname, 'example/migrations')] },
};

export default config;
