// Sends requests over bare sockets, which leaves as much of the machine as it can to the server.
const assert = require('node:assert');
const { connect } = require('node:net');
const { parentPort, workerData: port } = require('node:worker_threads');

parentPort.on('message', async ({ callers, ms }) => {
  const started = performance.now();
  let count = 0;
  const caller = () =>
    new Promise((resolve) => {
      const socket = connect(port, '127.0.0.1').setNoDelay().setEncoding('latin1');
      const ask = () =>
        socket.write('GET /tasks/1 HTTP/1.1\r\nHost: bench\r\nUser-Agent: bench\r\n\r\n');
      socket.on('connect', ask).on('data', (text) => {
        assert(text.startsWith('HTTP/1.1 200') && text.includes('Task number 0'), text);
        count++;
        if (performance.now() - started < ms) ask();
        else resolve(socket.end());
      });
    });
  await Promise.all(Array.from({ length: callers }, caller));
  parentPort.postMessage({ count, rate: (count * 1000) / (performance.now() - started) });
});
