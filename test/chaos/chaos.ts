import { openBank } from './bank';
import { createTables } from './bank/tables';
import { Clients } from './clients';
import { Node } from './cluster';
import { fillGaps } from './coverage';
import { DATABASES } from './databases';
import { injectFaults } from './faults';
import { openGateway } from './gateway';
import { gatherEvidence, keepEvidence, printFacts } from './report';
import { settle } from './settle';
import { verify } from './verify';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'];

const killAll = (nodes) => Promise.all(nodes.map((node) => node.kill()));

/** One run, on a database of its own. Gives whether it passed. */
export async function chaos(name, plan) {
  const lap = stopwatch();
  const database = await DATABASES[name]();
  const gateway = await openGateway();
  const output = [];
  // One app and one worker run with the settings for speed.
  const [apps, workers] = ['app', 'worker'].map((role) =>
    [false, true].map(
      (tuned) =>
        new Node({ role, tuned, knex: database.config, gatewayPort: gateway.port }, output),
    ),
  );
  const nodes = [...apps, ...workers];
  const runtime = openBank({ ...database.config, log: { warn() {} } });
  const { db } = runtime;
  // PostgreSQL and a frozen node would outlive a run that is stopped by hand.
  const abort = () =>
    killAll(nodes)
      .then(database.remove)
      .finally(() => process.exit(1));
  for (const signal of STOP_SIGNALS) process.once(signal, abort);
  try {
    await database.prepare?.(db);
    await runtime.migrate();
    await createTables(db);
    await Promise.all(nodes.map((node) => node.start()));

    const clients = new Clients(apps, plan.seed);
    let faults;
    await Promise.all([
      injectFaults({ apps, workers, clients, database, db }, plan).then((all) => (faults = all)),
      clients.run(() => !faults || clients.sent < plan.requests),
    ]);
    const traces = { db, runtime, output, calls: gateway.calls, seen: clients.seen };
    const gaps = await fillGaps(traces, clients);
    const load = lap();
    // First, since one may still be at work on a call whose client has moved on.
    await killAll(apps);
    await settle(traces);
    await killAll(workers);
    console.log(
      `${name}, seed ${plan.seed}: ${clients.sent} requests and ${plan.faults} faults in ${load} s, settled in ${lap()} s`,
    );

    const run = await gatherEvidence(traces);
    const crashes = nodes.reduce((sum, node) => sum + node.crashes, 0);
    await printFacts(run, {
      faults,
      'unplanned exits': crashes,
      'tried again after the faults': gaps,
    });
    const passed = (await verify(run)) && crashes === 0;
    console.log(`  ${passed ? 'passed' : 'FAILED'}, checked in ${lap()} s`);
    if (!passed) console.log(`  The tables, answers and logs are in ${await keepEvidence(run)}`);
    return passed;
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, abort);
    await killAll(nodes);
    gateway.close();
    await runtime.close();
    await database.remove();
  }
}

/** Each call gives the seconds since the one before. */
function stopwatch() {
  const times = [Date.now()];
  return () => {
    times.unshift(Date.now());
    return Math.round((times[0] - times[1]) / 1000);
  };
}
