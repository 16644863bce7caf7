// The process of one contestant. It has `step(n)` and `verify(count)`, or methods of its own.
const { drive } = require('./work');

let contestant;
let total = 0;

const methods = {
  async open(file, name, config, settings) {
    contestant = await require(`./contestants/${file}`)[name](config, settings);
  },
  async round(callers, ms) {
    if (contestant.round) return contestant.round(callers, ms);
    const started = performance.now();
    const count = await drive(
      callers,
      () => contestant.step(total++),
      () => performance.now() - started > ms,
    );
    const rate = (count * 1000) / (performance.now() - started);
    await contestant.afterRound?.();
    return rate;
  },
  verify: () => contestant.verify(total),
};

process.on('message', async ({ method, args }) => {
  try {
    process.send({ done: true, value: await (methods[method] ?? contestant[method])(...args) });
  } catch (error) {
    process.send({ error: error.stack });
  }
});
process.on('disconnect', () => process.exit());
