const { report, withContestants } = require('./arena');
const { median } = require('./work');

const megabytes = (bytes) => `${(bytes / 2 ** 20).toFixed(1)} MB`;

/** Flat means that the live heap late in the run is no larger than early in it. */
function reportHeap(label, samples) {
  const half = Math.ceil(samples.length / 2);
  console.log(`    ${label}, live heap: ${samples.map(megabytes).join(', ')}`);
  report(
    'second half / first half',
    Math.max(...samples.slice(half)) / Math.max(...samples.slice(0, half)),
    { atMost: 1.2 },
  );
}

async function inTurn(rounds, measures) {
  const seen = measures.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measures.entries()) seen[index].push(await measure());
  }
  return seen.map(median);
}

const dashboard = (spanMs) => () =>
  withContestants(
    {
      small: ['scale', 'pages', { stored: 100_000, spanMs }],
      large: ['scale', 'pages', { stored: 1_000_000, spanMs }],
    },
    async ({ small, large }) => {
      for (const page of await small.ask('pages')) {
        const [few, many] = await inTurn(
          31,
          [small, large].map(
            ({ ask }) =>
              () =>
                ask('time', page),
          ),
        );
        report(
          `${page}, ${few.toFixed(1)} ms at 100,000 and ${many.toFixed(1)} ms at a million`,
          many / few,
          { atMost: 2 },
        );
      }
      if (!spanMs) reportHeap('exporting a million', await large.ask('exportAll'));
    },
  );

module.exports = {
  dashboard: dashboard(undefined),
  'dashboard-one-day': dashboard(86_400_000),

  history: () =>
    withContestants({ entity: ['scale', 'longHistory'] }, async ({ entity: { ask } }) => {
      const [early, late] = await ask('costs');
      report(
        `event 100,000 (${late.toFixed(2)} ms) / event 100 (${early.toFixed(2)} ms)`,
        late / early,
        { atMost: 1.2 },
      );
      const { samples, seconds } = await ask('replay');
      reportHeap(`replaying them in ${seconds.toFixed(1)} s`, samples);
    }),

  payloads: () =>
    withContestants(
      { one: ['scale', 'payload', { bytes: 1e6 }], ten: ['scale', 'payload', { bytes: 1e7 }] },
      async ({ one, ten }) => {
        const [small, large] = await inTurn(
          7,
          [one, ten].map(
            ({ ask }) =>
              () =>
                ask('time'),
          ),
        );
        report(`10 MB (${large.toFixed(0)} ms) / 1 MB (${small.toFixed(0)} ms)`, large / small, {
          atMost: 12,
        });
        await Promise.all([one, ten].map(({ ask }) => ask('verify', 7)));
        const [less, more] = [await one.ask('peak'), await ten.ask('peak')];
        report(
          `peak memory above idle, 10 MB (${megabytes(more)}) / 1 MB (${megabytes(less)})`,
          more / less,
          { atMost: 12 },
        );
      },
    ),

  memory: () =>
    withContestants(
      { rdux: ['scale', 'manyActions', { client: 'better-sqlite3', wal: true }] },
      async ({ rdux }) => reportHeap('a million actions on SQLite', await rdux.ask('run')),
    ),
};
