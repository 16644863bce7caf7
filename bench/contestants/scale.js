const assert = require('node:assert');
const { once } = require('node:events');
const express = require('express');
const { createRdux } = require('../..');
const { dashboard } = require('../../dist/src/dashboard');
const { fill } = require('../fill');
const { createTask, drive, expectRows, median, metaFor, open, payloadFor } = require('../work');
const { counted, counters, dataFor, openCounters } = require('./events');

function liveHeap() {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

async function timed(task) {
  const started = performance.now();
  await task();
  return performance.now() - started;
}

exports.pages = async (config, { stored, spanMs }) => {
  const knex = await open(config);
  await fill(knex, stored, spanMs);
  const server = express()
    .use('/rdux', dashboard({ runtime: createRdux({ knex }), authorize: () => true }))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const get = (path) => fetch(`http://127.0.0.1:${server.address().port}/rdux${path}`);
  const middle = await knex('rdux_actions')
    .orderBy('id')
    .offset(stored / 2)
    .first();
  const paths = {
    overview: '/',
    'overview of 30 days': '/?range=30d',
    actions: '/actions',
    'a page halfway down': `/actions?cursor=${middle.id}`,
    'by name': '/actions?name=task.7',
    'by status': '/actions?status=failed',
    'by actor': '/actions?actorId=7',
    'by request': `/actions?requestId=${middle.request_id}`,
    'by stream': '/actions?stream=user:11',
    'by resource': '/actions?resource=task:11',
    'by time': `/actions?until=${middle.created_at.toISOString()}`,
    'one action': `/actions/${middle.id}`,
  };
  return {
    pages: () => Object.keys(paths),
    time: (page) =>
      timed(async () => {
        const response = await get(paths[page]);
        assert(response.ok && (await response.text()).includes('task.'), page);
      }),
    async exportAll() {
      const samples = [];
      let lines = 0;
      for await (const chunk of (await get('/actions/export?format=ndjson')).body) {
        for (let at = -1; (at = chunk.indexOf(10, at + 1)) !== -1;) {
          if (++lines % (stored / 5) === 0) samples.push(liveHeap());
        }
      }
      assert.equal(lines, stored);
      return samples;
    },
  };
};

exports.longHistory = async (config) => {
  const knex = await openCounters(config);
  const samples = [];
  let replaying = false;
  const sampled = {
    ...counted,
    apply: (state, data, event) => (
      replaying && event.version % 20_000 === 0 && samples.push(liveHeap()),
      counted.apply(state, data)
    ),
  };
  const runtime = createRdux({ knex });
  const emit = (id) => runtime.emit(sampled, { id, data: dataFor(id) });
  const emitMany = (id, count) =>
    drive(
      1,
      () => emit(id),
      (done) => done === count,
    );
  return {
    async costs() {
      // Twenty short histories pass their 100th event while the long one passes its 100,000th.
      await emitMany(1, 99_800);
      const [early, late] = [[], []];
      for (let id = 2; id < 22; id++) await emitMany(id, 90);
      for (let n = 0; n < 400; n++) {
        early.push(await timed(() => emit(2 + (n % 20))));
        late.push(await timed(() => emit(1)));
      }
      return [median(early), median(late)];
    },
    async replay() {
      replaying = true;
      const ms = await timed(async () =>
        assert.equal((await runtime.entity(counters).reproject(1)).count, 100_200),
      );
      return { samples, seconds: ms / 1000 };
    },
  };
};

exports.payload = async (config, { bytes }) => {
  const knex = await open(config);
  const runtime = createRdux({ knex });
  const action = createTask();
  await runtime.perform(action, payloadFor(0));
  const rows = Array.from(
    { length: Math.floor(bytes / (JSON.stringify(payloadFor(10_000)).length + 1)) },
    (_, n) => payloadFor(n),
  );
  liveHeap();
  const idle = process.memoryUsage().rss;
  return {
    time: () => (liveHeap(), timed(() => runtime.perform(action, { ...payloadFor(0), rows }))),
    verify: (count) =>
      expectRows(
        knex('rdux_actions').whereRaw(`jsonb_array_length(payload -> 'rows') = ?`, [rows.length]),
        count,
      ),
    peak: () => process.resourceUsage().maxRSS * 1024 - idle,
  };
};

exports.manyActions = async (config, { wal }) => {
  const knex = await open(config, { wal });
  const runtime = createRdux({ knex });
  const action = createTask();
  return {
    async run() {
      const samples = [];
      for (let part = 0; part < 5; part++) {
        await drive(
          32,
          (n) => runtime.perform(action, payloadFor(n), { meta: metaFor(n) }),
          (count) => count === 200_000,
        );
        samples.push(liveHeap());
      }
      await expectRows(knex('rdux_actions').where({ status: 'ok' }), 1_000_000);
      return samples;
    },
  };
};
