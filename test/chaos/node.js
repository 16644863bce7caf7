// One process of the bank: an app if it is given a port, and else a worker.
const { openBank, transfer, viaEscrow } = require('./bank');

const [config, port] = process.argv.slice(2);
const runtime = openBank(JSON.parse(config));
process.on('disconnect', () => process.exit());

if (port) {
  const express = require('express');
  const rdux = require('rdux');
  const route = (call) => async (req, res) => {
    try {
      const { ok, action, process } = await call(req, { meta: { stream: req.body.stream } });
      res.json({ ok, id: (action ?? process)?.id });
    } catch (error) {
      res.status(500).json({ code: error.message.startsWith('Rejected') ? 'THROWN' : error.code });
    }
  };
  express()
    .use(express.json(), rdux({ runtime }))
    .post(
      '/transfer',
      route((req, options) =>
        req.perform(transfer, req.body, { ...options, idempotencyKey: req.body.ref }),
      ),
    )
    .post(
      '/escrow',
      route((req) => req.rdux.start(viaEscrow, req.body)),
    )
    .post(
      '/revert',
      route((req) => req.rdux.revert(req.body.id)),
    )
    .listen(Number(port), '127.0.0.1', () => process.send('ready'));
} else {
  runtime.work({ pollMs: 100 });
  process.send('ready');
}
