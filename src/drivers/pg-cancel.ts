// The protocol's own cancel request. It needs no free connection, and PgBouncer passes it on.
import { connect, type Socket } from 'node:net';
import type { Connection } from './wire';

interface PgClient {
  host: string;
  port: number;
  processID: number;
  secretKey: number;
  connection: { stream: Partial<Socket> };
}

const CANCEL_REQUEST_CODE = 80877102;
const PATIENCE_MS = 1000;

/** Resolves to true once the server has taken the request, and so can hit no later statement with it. */
export async function requestCancel(connection: Connection): Promise<boolean> {
  const { host, port, processID, secretKey, connection: own } = connection as PgClient;
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST_CODE, processID, secretKey].forEach((word, at) =>
    request.writeInt32BE(word, at * 4),
  );
  return new Promise((resolve) => {
    // By address, since a name may stand for several servers.
    const socket = host.startsWith('/')
      ? connect(`${host}/.s.PGSQL.${port}`)
      : connect(own.stream.remotePort ?? port, own.stream.remoteAddress ?? host);
    socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error('No answer.')));
    socket.on('error', () => undefined).on('close', (failed) => resolve(!failed));
    socket.resume().write(request);
  });
}
