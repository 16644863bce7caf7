// One process of the bank: an app or a worker.
const { openBank } = require('./index');
const { NODE } = require('./settings');

// sqlite3 leaves foreign keys off.
const afterCreate = (connection, done) =>
  NODE.knex.client === 'sqlite3' ? connection.exec('pragma foreign_keys = on', done) : done();
const knex = require('knex')({ ...NODE.knex, pool: { ...NODE.knex.pool, afterCreate } });
const runtime = openBank(knex);
process.on('disconnect', () => process.exit());

function serve() {
  const express = require('express');
  const rdux = require('rdux');
  const { ROUTES } = require('./routes');
  const server = express()
    .use(express.json(), rdux({ runtime, actor: (req) => req.body.actor }))
    .post('/:route', async (req, res) => {
      try {
        res.json(await ROUTES[req.params.route](req.rdux, req.body, knex));
      } catch ({ code = 'no code', message }) {
        res.status(500).json({ code: message.startsWith('Rejected') ? 'THROWN' : code, message });
      }
    })
    .listen(0, '127.0.0.1', () => process.send({ ready: true, port: server.address().port }));
}

if (NODE.role === 'app') {
  serve();
} else {
  runtime.work({ pollMs: 100, concurrency: 8 });
  process.send({ ready: true });
}
