const assert = require('node:assert');
const { once } = require('node:events');
const { join } = require('node:path');
const { Worker } = require('node:worker_threads');
const express = require('express');
const rdux = require('../..');
const { createTask, insertTask, open, payloadFor } = require('../work');

const findTask = (db, id) => db('tasks').where({ id }).first();

exports.route = async (config, settings) => {
  const knex = await open(config);
  await insertTask(knex, payloadFor(0));
  const app = express();
  let served = 0;
  if (settings.rdux) {
    const middleware = rdux({ knex });
    const query = rdux.defineQuery({
      name: 'task',
      call: async ({ id }, { db }) => rdux.ok(await findTask(db, id)),
    });
    app
      .use(middleware)
      .get(
        '/tasks/:id',
        async (req, res) => (res.json((await req.perform(query, req.params)).val), served++),
      );
    // The first action turns on AsyncLocalStorage, which before Node 24 slows every promise in the process.
    if (settings.acted) await middleware.runtime.perform(createTask(), payloadFor(0));
  } else {
    app.get(
      '/tasks/:id',
      async (req, res) => (res.json(await findTask(knex, req.params.id)), served++),
    );
  }
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const load = new Worker(join(__dirname, '../http-load.js'), {
    workerData: server.address().port,
  });
  let answered = 0;
  return {
    async round(callers, ms) {
      load.postMessage({ callers, ms });
      const [{ count, rate }] = await once(load, 'message');
      answered += count;
      return rate;
    },
    verify: () => assert.equal(served, answered),
  };
};
