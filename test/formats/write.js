// Writes the stored databases of a format. Run it once for each release that adds one, with a built
// checkout of that release, and add the folder's name to the test:
//
//   node test/formats/write.js <checkout> test/formats/<number> postgres://user@host/postgres
const { execFileSync, spawnSync } = require('node:child_process');
const { mkdirSync, rmSync, writeFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { join, resolve } = require('node:path');
const { createTables, define } = require('./app');

const [checkout, folder, server, crash] = process.argv.slice(2);
const load = createRequire(resolve(checkout, 'package.json'));
const [rdux, createKnex] = [load('rdux'), load('knex')];
const secret = (label) => ({ label, password: `secret-${label}` });

const CRASHES = {
  'note died': (runtime, app) => runtime.perform(app.note, secret('died')),
  'last died with token of died': (runtime, app) => runtime.start(app.straight, secret('died')),
  'note job': (runtime, app) => runtime.enqueue(app.note, secret('job')).then(() => runtime.work()),
  charge: (runtime, app) => runtime.perform(app.charge),
};

/** In a process of its own, which is killed in the middle of the work. */
function dieAt({ config, point }) {
  const app = define(rdux, (reached) => reached === point && process.kill(process.pid, 'SIGKILL'));
  // With a long lease, no later process takes this work for dead.
  return CRASHES[point](rdux.createRdux({ knex: config, leaseMs: 60_000, ...app.options }), app);
}

async function fill(config) {
  const knex = createKnex(config);
  const app = define(rdux, (point) => {
    if (/^(note|last) failed/.test(point)) throw new Error('It failed.');
  });
  const runtime = rdux.createRdux({ knex, ...app.options });
  await runtime.migrate();
  await createTables(knex, load('rdux/migrations'));

  await runtime.emit(app.changed, { data: { name: 'Ada', tax_id: 'secret-1' } });
  const worker = runtime.work();
  await worker.drain().then(worker.stop);
  for (const point of Object.keys(CRASHES)) {
    const { signal } = spawnSync(process.execPath, [
      ...process.argv.slice(1),
      JSON.stringify({ config, point }),
    ]);
    if (signal !== 'SIGKILL') throw new Error(`It did not die at '${point}'.`);
  }
  const meta = { stream: { user: 7 }, actorId: 7 };
  await runtime.perform(app.note, secret('older'), { meta, idempotencyKey: 'key' });
  await runtime.perform(app.note, secret('newer'), { meta });
  await runtime.perform(app.note, secret('failed')).catch(() => undefined);
  await runtime.store(app.note, secret('stored'));
  await runtime.enqueue(app.note, secret('queued'));
  await runtime.start(app.waits, secret('waiting'));
  await runtime.start(app.straight, secret('failed')).catch(() => undefined);
  await runtime.emit(app.changed, {
    id: 1,
    data: { name: 'Bea', tax_id: 'secret-2' },
    idempotencyKey: 'key',
  });
  if (config.client !== 'pg') await knex.raw('vacuum');
  await runtime.close();
  await knex.destroy();
}

async function writeBoth() {
  mkdirSync(folder, { recursive: true });
  const filename = join(folder, 'sqlite.db');
  rmSync(filename, { force: true });
  await fill({ client: 'better-sqlite3', connection: { filename }, useNullAsDefault: true });

  const admin = createKnex({ client: 'pg', connection: server });
  const name = `rdux_format_${process.pid}`;
  const connection = Object.assign(new URL(server), { pathname: `/${name}` }).href;
  await admin.raw(`create database ${name}`);
  try {
    await fill({ client: 'pg', connection });
    const dump = execFileSync(
      'pg_dump',
      ['--inserts', '--no-owner', '--no-privileges', connection],
      { encoding: 'utf8' },
    );
    // Comments, psql's commands and session settings are no part of the data.
    const statements = dump
      .replace(/^(--|\\|SET |SELECT pg_catalog\.set_config).*\n/gm, '')
      .replace(/\n{2,}/g, '\n');
    writeFileSync(join(folder, 'postgres.sql'), statements.trimStart());
  } finally {
    await admin.raw(`drop database ${name} with (force)`).finally(() => admin.destroy());
  }
}

void (crash ? dieAt(JSON.parse(crash)) : writeBoth());
