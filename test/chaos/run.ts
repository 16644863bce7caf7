// npm run chaos -- [--database postgres|sqlite] [--requests N] [--faults N] [--seed N]
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { protectTable } from 'rdux/migrations';
import { freePort, seeded, sleep } from '../support/helpers';
import { ownPostgres } from '../support/servers';
import { LEASE_MS, createTables, openBank } from './bank';
import { CHECKS, notices } from './checks';
import { Clients } from './clients';
import { Node } from './cluster';

const option = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: {
    database: option('postgres,sqlite'),
    // A request makes about three actions.
    requests: option('18000'),
    faults: option('200'),
    seed: option('1'),
  },
});
const [requests, faults, seed] = [values.requests, values.faults, values.seed].map(Number);
const SETTLE_MS = 600_000;

const DATABASES = {
  async postgres() {
    const server = await ownPostgres();
    const config = { client: 'pg', connection: server.url, pool: { min: 0, max: 10 } };
    const faults = {
      'database crashed': () => server.crash().then(server.start),
      'database connections cut': (db) =>
        db.raw(
          `select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()`,
        ),
    };
    return { config, faults, remove: server.remove };
  },
  async sqlite() {
    const folder = mkdtempSync(join(tmpdir(), 'rdux-chaos-'));
    const config = {
      client: 'better-sqlite3',
      connection: { filename: join(folder, 'bank.sqlite3') },
      useNullAsDefault: true,
    };
    return {
      config,
      faults: {},
      prepare: (db) => db.raw('pragma journal_mode = wal'),
      remove: () => rmSync(folder, { recursive: true }),
    };
  },
};

async function injectFaults(clients, kinds, db) {
  const random = seeded(seed);
  const counts = {};
  // Dealt from a shuffled deck, so that even a short run has every kind.
  for (let done = 0, deck = []; done < faults; done++) {
    while (clients.sent < (requests * (done + random())) / faults) await sleep(5);
    if (deck.length === 0)
      deck = kinds
        .map((kind) => [random(), kind])
        .sort(([a], [b]) => a - b)
        .map(([, kind]) => kind);
    const [name, inject] = deck.pop();
    await inject(db, Math.floor(random() * 2));
    counts[name] = (counts[name] ?? 0) + 1;
  }
  return counts;
}

async function settle({ db, runtime }) {
  const unfinished = async () =>
    (await runtime.consumers.list()).some(({ lag }) => lag > 0) ||
    (
      await Promise.all(
        ['actions', 'processes', 'jobs'].map((table) =>
          db(`rdux_${table}`).whereIn('status', ['running', 'pending']).first(),
        ),
      )
    ).some(Boolean);
  for (const deadline = Date.now() + SETTLE_MS; Date.now() < deadline && (await unfinished());)
    await sleep(500);
}

async function verify(run) {
  let passed = true;
  for (const [name, check] of Object.entries(CHECKS)) {
    const found = await check.find(run);
    let noticed = 0;
    for (const damage of check.damages) noticed += Number(await notices(run, check, damage));
    const good = found.length === 0 && noticed === check.damages.length;
    console.log(
      `  ${good ? 'ok    ' : 'FAILED'} ${name} (notices ${noticed} of ${check.damages.length} deliberate damages)`,
    );
    for (const fault of found.slice(0, 5)) console.log(`         ${JSON.stringify(fault)}`);
    passed &&= good;
  }
  return passed;
}

async function chaos(name) {
  const started = Date.now();
  const database = await DATABASES[name]();
  const output = [];
  const ports = [await freePort(), await freePort()];
  const apps = ports.map((port, index) => new Node(database.config, output, index === 1, port));
  const workers = [false, true].map((tuned) => new Node(database.config, output, tuned));
  const nodes = [...apps, ...workers];
  const runtime = openBank({ ...database.config, log: { warn() {} } });
  const { db } = runtime;
  try {
    await database.prepare?.(db);
    await runtime.migrate();
    await createTables(db);
    await protectTable(db, 'wallets');
    await Promise.all(nodes.map((node) => node.start()));

    const clients = new Clients(ports, seed);
    const killApp = ['app killed', (_db, which) => apps[which].restart()];
    const killWorker = ['worker killed', (_db, which) => workers[which].restart()];
    const kinds = [
      killApp,
      killApp,
      killApp,
      killWorker,
      killWorker,
      killWorker,
      ['app frozen', (_db, which) => apps[which].freeze(2 * LEASE_MS)],
      ['worker frozen', (_db, which) => workers[which].freeze(2 * LEASE_MS)],
      ['HTTP connections cut', () => clients.cutConnections()],
      ...Object.entries(database.faults),
    ];
    let injected;
    await Promise.all([
      injectFaults(clients, kinds, db).then((counts) => (injected = counts)),
      clients.run(() => !injected || clients.sent < requests),
    ]);
    const run = { db, runtime, output, acknowledged: clients.acknowledged };
    await settle(run);
    await Promise.all(nodes.map((node) => node.kill()));

    const tally = async (table) =>
      Object.fromEntries(
        (await db(table).groupBy('status').select('status').count({ n: '*' })).map(
          ({ status, n }) => [status, Number(n)],
        ),
      );
    const crashes = nodes.reduce((sum, node) => sum + node.crashes, 0);
    console.log(
      `${name}, seed ${seed}: ${clients.sent} requests in ${Math.round((Date.now() - started) / 1000)} s`,
    );
    const facts = {
      faults: injected,
      actions: await tally('rdux_actions'),
      processes: await tally('rdux_processes'),
      events: await db('rdux_events').count({ n: '*' }).first(),
      'retried after': clients.retried,
      'unplanned exits': crashes,
    };
    for (const [label, value] of Object.entries(facts))
      console.log(`  ${label}: ${JSON.stringify(value)}`);
    if (crashes > 0) console.log(output.join('').slice(-3000));
    // Faults that all fell between two actions would have proved nothing.
    const hit = facts.actions.interrupted > 0;
    if (!hit) console.log('  FAILED no fault interrupted an action');
    return (await verify(run)) && crashes === 0 && hit;
  } finally {
    await Promise.all(nodes.map((node) => node.kill()));
    await runtime.close();
    await database.remove();
  }
}

async function main() {
  for (const name of values.database.split(',')) {
    if (!(await chaos(name))) process.exitCode = 1;
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
