import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { DATABASES } from './databases';
import { SCENES } from './scenes';
import { chooseSeries } from './series';

// A case takes some tens of milliseconds.
const HANG_MS = 45_000;

// Only these have a database that captures, so the others show an app that does not.
const isCaptured = ({ scene }) => 'boards' in SCENES[scene];

/** Works off `queue` in one lane, until it needs another database, or the lane hangs or dies. */
async function runLane(database, queue, report, { ignoresNotes, onFailure }) {
  const first = queue.shift();
  const captures = isCaptured(first);
  const { address, remove } = await DATABASES[database]();
  const settings = JSON.stringify({ database, address, captures, ignoresNotes });
  const lane = fork(join(__dirname, 'lane.ts'), [settings], { execArgv: ['--import', 'tsx'] });
  const fail = (failure) => (report.failures.push(failure), onFailure?.(failure));
  const watchdog = setTimeout(() => lane.kill('SIGKILL'), HANG_MS);
  let current;
  let hasStarted = false;
  const next = () => (queue[0] && isCaptured(queue[0]) === captures ? queue.shift() : undefined);
  const send = (series) => {
    current = series?.name;
    if (series) lane.send(series);
    else lane.disconnect();
  };
  lane.on('message', ({ starting, tried, failure, done }) => {
    watchdog.refresh();
    hasStarted = true;
    current = starting ?? current;
    if (tried) report[tried]++;
    if (failure) fail(failure);
    if (done) send(next());
  });
  send(first);
  const [code, signal] = await once(lane, 'exit');
  clearTimeout(watchdog);
  await remove();
  // The next lane would fare no better.
  if (!hasStarted) queue.length = 0;
  const fault = signal ? 'It hung.' : `Its process exited with ${code}.`;
  if (current) fail({ name: current, faults: [{ broken: 'every call ends', fault }] });
}

/**
 * Runs the pairs and the cuts on 'postgres' or 'sqlite'. `only`, `sample` and `seed` choose among them.
 * Resolves to `{ interleavings, cuts, missed, failures }`. A point is missed where a worker's loops
 * took turns otherwise than in its trial run, so that it never sent that statement.
 */
export async function sweep(database, { lanes = 3, ...options } = {}) {
  const queue = chooseSeries(database, options);
  const report = { interleavings: 0, cuts: 0, missed: 0, failures: [] };
  const keepLane = async () => {
    while (queue.length > 0) await runLane(database, queue, report, options);
  };
  await Promise.all(Array.from({ length: Math.min(lanes, queue.length) }, keepLane));
  return report;
}

export function describeFailure({ name, at, outcomes, faults }) {
  return [
    `FAILED ${name}`,
    ...(at ? [`at: ${at.slice(0, 160)}`, `calls: ${outcomes}`] : []),
    ...faults.slice(0, 3).map(({ broken, fault }) => `not so: ${broken}: ${brief(fault)}`),
  ].join('\n    ');
}

const brief = (fault) => JSON.stringify(fault, (_key, value) => value ?? undefined).slice(0, 500);
