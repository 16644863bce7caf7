const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { onServer, throwaway } = require('./databases');
const { median } = require('./work');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 11);
const ROUND_MS = 900;
const WARM_UP_MS = 2500;

/** A process and a database of its own, so that no one pays for another's hooks, heap or rows. */
async function enter([file, name, settings = {}]) {
  const database = await throwaway(settings.client);
  const profiling = process.env.BENCH_PROFILE
    ? ['--cpu-prof', `--cpu-prof-dir=${process.env.BENCH_PROFILE}`]
    : [];
  const child = fork(join(__dirname, 'contestant.js'), {
    execArgv: ['--expose-gc', '--no-deprecation', ...profiling],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  async function ask(method, ...args) {
    child.send({ method, args });
    const [answer] = await Promise.race([once(child, 'message'), exited]);
    if (!answer?.done) throw new Error(`${name} failed: ${answer?.error ?? 'it exited'}`);
    return answer.value;
  }
  async function leave() {
    if (child.connected) child.disconnect();
    await exited;
    await database.drop();
  }
  await ask('open', file, name, database.config, settings).catch((error) =>
    leave().then(() => Promise.reject(error)),
  );
  return { ask, leave };
}

async function withContestants(entries, task) {
  const contestants = {};
  try {
    for (const [label, entry] of Object.entries(entries)) contestants[label] = await enter(entry);
    await onServer('checkpoint');
    return await task(contestants);
  } finally {
    for (const { leave } of Object.values(contestants)) await leave();
  }
}

/** Measures all in turn, round after round, and prints medians and the ratios asked for. */
function compete(entries, ratios) {
  return withContestants(entries, async (contestants) => {
    const all = Object.entries(contestants);
    for (const [, { ask }] of all) await ask('round', 32, WARM_UP_MS);
    for (const callers of [32, 1]) {
      const rates = Object.fromEntries(all.map(([label]) => [label, []]));
      for (let round = 0; round < (callers === 1 ? Math.ceil(ROUNDS * 0.6) : ROUNDS); round++) {
        for (const [label, { ask }] of round % 2 ? all.toReversed() : all)
          rates[label].push(await ask('round', callers, ROUND_MS));
      }
      console.log(
        `  ${callers} ${callers === 1 ? 'caller' : 'callers'}, per second (median, and range):`,
      );
      for (const [label, seen] of Object.entries(rates)) {
        const [middle, low, high] = [median(seen), Math.min(...seen), Math.max(...seen)].map(
          Math.round,
        );
        console.log(`    ${label.padEnd(38)}${String(middle).padStart(7)}  (${low} to ${high})`);
      }
      for (const [ours, theirs, targets = {}] of ratios) {
        report(`${ours} / ${theirs}`, median(rates[ours]) / median(rates[theirs]), {
          atLeast: targets[callers],
        });
      }
    }
    for (const [, { ask }] of all) await ask('verify');
  });
}

function report(label, ratio, { atLeast, atMost } = {}) {
  const reached = atLeast ? ratio >= atLeast : ratio <= atMost;
  const verdict =
    (atLeast ?? atMost)
      ? `  ${atLeast ? 'at least' : 'at most'} ${atLeast ?? atMost}×: ${reached ? 'reached' : 'MISSED'}`
      : '';
  console.log(`    → ${label}: ${ratio.toFixed(2)}×${verdict}`);
}

module.exports = { compete, report, withContestants };
