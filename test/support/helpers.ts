import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { RduxError, defineAction, ok } from 'rdux';

export { sleep };

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const newKey = (id) => ({ id, key: randomBytes(32).toString('base64') });

export const action = (name, call, more = {}) => defineAction({ name, call, ...more });

export const boom = (message = 'boom') => {
  throw new Error(message);
};

/** Inserts an item, and can undo that. */
export const addItem = defineAction({
  name: 'item.add',
  async call({ name, value }, { db }) {
    await db('items').insert({ name, value });
    return ok({ name }, { downPayload: { name } });
  },
  down: ({ name }, { db }) => db('items').where({ name }).delete(),
});

export async function thrownBy(call) {
  try {
    await (typeof call === 'function' ? call() : call);
  } catch (error) {
    return error;
  }
  return expect.fail('Expected an error, but there was none.');
}

export async function refused(call, code, message = /./) {
  const error = await thrownBy(call);
  expect(error, error.stack).to.be.instanceOf(RduxError);
  expect(error.code, error.message).to.equal(code);
  expect(error.message).to.match(message);
  return error;
}

/** How a call ended: `'done'`, or its error's code. */
export const ending = (call) =>
  Promise.resolve(call).then(
    () => 'done',
    (error) => error.code ?? error.message,
  );

/** A promise that the test opens when it chooses. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}

export async function eventually(check, what = check.toString()) {
  for (const deadline = Date.now() + 40_000; Date.now() < deadline; await sleep(15)) {
    const value = await check();
    if (value) return value;
  }
  return expect.fail(`Gave up waiting for ${what}`);
}

export function blockEventLoop(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Numbers from 0 to 1 that repeat with their seed. */
export function seeded(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Stands between a test's own client and its database, to cut the line at a chosen moment. */
export async function faultyLine(t) {
  const target = new URL(t.config.connection);
  const sockets = new Set();
  const line = {
    down: false,
    cutOn: undefined,
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = createServer((client) => {
    if (line.down) return client.destroy();
    const upstream = connect(Number(target.port || 5432), target.hostname);
    for (const socket of [client, upstream])
      sockets.add(socket.setNoDelay().on('error', () => undefined));
    client.on('close', () => upstream.end());
    upstream.on('close', () => client.destroy()).pipe(client);
    client.on('data', (bytes) => {
      const fault = line.cutOn?.(bytes.toString('latin1'));
      if (fault !== 'before') upstream.write(bytes);
      if (fault) client.destroy();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.onClose(() => (line.cut(), server.close()));
  const host = `127.0.0.1:${server.address().port}`;
  return Object.assign(line, {
    knex: t.connect({ connection: Object.assign(new URL(target), { host }).href }),
  });
}
