import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/**
 * The world outside the database: it keeps every call, and no kill or rollback takes one back.
 * It charges cards, and is the witness of what performers did.
 */
export async function openGateway() {
  const calls = [];
  const counts = new Map();
  const server = createServer(async (request, response) => {
    const call = await json(request).catch(() => undefined);
    if (!call) return response.destroy();
    const kind = `${call.what}/${call.ref}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    const receipt = { number: calls.length + 1, nth: counts.get(kind) };
    calls.push({ ...call, ...receipt });
    response.end(JSON.stringify(receipt));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return { calls, port: server.address().port, close: () => server.close().closeAllConnections() };
}
