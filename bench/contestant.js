// The process of one contestant. It has `step(n)` and `verify(count)`, or methods of its own.
const { drive } = require('./work');

const RAMP_MS = 150;

let contestant;
let total = 0;

const methods = {
  async open(file, name, config, settings) {
    contestant = await require(`./contestants/${file}`)[name](config, settings);
  },
  async round(callers, ms) {
    if (contestant.round) return contestant.round(callers, ms);
    // Only the steady state counts. Starting and stopping would cost a slow contestant more than a quick one.
    const from = performance.now() + RAMP_MS;
    let count = 0;
    const step = async () => {
      await contestant.step(total++);
      if (performance.now() > from && performance.now() <= from + ms) count++;
    };
    await drive(callers, step, () => performance.now() > from + ms);
    const rate = (count * 1000) / ms;
    await contestant.afterRound?.();
    return rate;
  },
  verify: (count = total) => contestant.verify(count),
};

process.on('message', async ({ method, args }) => {
  try {
    process.send({ done: true, value: await (methods[method] ?? contestant[method])(...args) });
  } catch (error) {
    process.send({ error: error.stack });
  }
});
process.on('disconnect', () => process.exit());
