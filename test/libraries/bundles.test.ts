import { randomUUID } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { build } from 'esbuild';
import createKnex from 'knex';
import PgLiteClient from 'knex-pglite';
import { createRdux } from 'rdux';
import { bullmq } from 'rdux/bullmq';
import { start } from '../support/cli';
import { scratch } from '../support/databases';
import { addItem, refused } from '../support/helpers';
import { redis } from '../support/services';
import { onEachDatabase, onPostgres } from '../support/suite';
import { root } from '../support/typescript';

const redisUrl = redis && `redis://${redis.host}:${redis.port}`;
const UNUSED = [
  'mysql',
  'mysql2',
  'mariadb',
  'mariadb/*',
  'oracledb',
  'tedious',
  'pg-native',
  'sqlite3',
  'better-sqlite3',
];

/** Runs `contents` as one file, in a folder from which no package can be found. */
async function runBundled(contents) {
  const cwd = mkdtempSync(join(scratch, 'bundle-'));
  await build({
    stdin: { contents, resolveDir: root },
    tsconfig: join(root, 'tsconfig.json'),
    bundle: true,
    platform: 'node',
    external: UNUSED,
    outfile: join(cwd, 'app.js'),
    logLevel: 'error',
  });
  return start(process.execPath, ['app.js'], { cwd, env: { NODE_PATH: '' } }).ended;
}

onPostgres('an esbuild bundle', (t) => {
  it('runs with a Knex config, and with BullMQ', async () => {
    const queue = redis
      ? `bullmq({ connection: '${redisUrl}', name: '${randomUUID()}' })`
      : 'undefined';
    const { code, stderr } = await runBundled(`
      import { createRdux, ok } from 'rdux';
      import { bullmq } from 'rdux/bullmq';
      const runtime = createRdux({ knex: ${JSON.stringify(t.config)} });
      const adds = { name: 'adds', call: async (name, { db }) => ok(await db('items').insert({ name })) };
      runtime.enqueue(adds, 'queued').then(() => runtime.work({ queue: ${queue} }).drain()).then(runtime.close);`);
    expect([code, stderr, await t.names()]).to.deep.equal([0, '', ['queued']]);
  });
});

describe('a driver that rdux can not use', () => {
  it('is named where a bundle has left it out', async () => {
    const { stderr } = await runBundled(`import { createRdux } from 'rdux';
      createRdux({ knex: { client: 'better-sqlite3', connection: { filename: ':memory:' } } });`);
    expect(stderr).to.match(/RduxError: .*npm install better-sqlite3[^]*DRIVER_MISSING/);
  });

  it('is refused at once where it is knex-pglite', async () => {
    const knex = createKnex({ client: PgLiteClient, dialect: 'postgres', connection: {} });
    await knex.raw('select 1');
    await refused(() => createRdux({ knex }), 'UNSUPPORTED_CLIENT', /PGLite/).finally(() =>
      knex.destroy(),
    );
  });
});

onEachDatabase("BullMQ's connection", (t) => {
  it('is refused where it is text but no Redis URL, without being quoted', async () => {
    const { message } = await refused(
      () => bullmq({ connection: 'user:hunter2@host' }),
      'INVALID_CONFIG',
      /redis:\/\//,
    );
    expect(message).not.to.include('hunter2');
  });

  if (!redis) return;
  it('can be a URL', async () => {
    const runtime = t.runtime();
    for (const connection of [redisUrl, new URL(redisUrl)]) {
      await runtime.enqueue(addItem, { name: typeof connection });
      const worker = runtime.work({ queue: bullmq({ connection, name: randomUUID() }) });
      await worker.drain().then(worker.stop);
    }
    expect([await t.names(), t.logs]).to.deep.equal([['string', 'object'], []]);
  });
});
