import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createApp } from './app';
import { FLAKY_CARD, GOOD_CARD, SLOW_CARD } from './gateway';
import { runtime } from './runtime';
import { seed } from './seed';

function thingsToTry(origin: string): string {
  const curl = (path: string, body?: object, flags = ''): string =>
    `  curl ${origin}${path} -H 'X-User-Id: 1'${flags}` +
    (body ? ` -H 'Content-Type: application/json' -d '${JSON.stringify(body)}'` : '');
  const user = { name: 'new', email: 'new@example.com' };
  return [
    `The example is at ${origin}, and its dashboard at ${origin}/rdux. Try:`,
    curl('/tasks', { title: 'Try rdux' }),
    curl('/undo', undefined, ' -X POST'),
    curl('/redo', undefined, ' -X POST'),
    curl('/tasks'),
    curl('/charges', { card: { number: FLAKY_CARD }, cents: 500 }, " -H 'Idempotency-Key: first'"),
    curl('/charges/retry', undefined, ' -X POST'),
    curl('/subscriptions', { plan: 'solo', user, card: { number: GOOD_CARD } }),
    curl(`/customers/1?at=${new Date().toISOString()}`).replace(/http\S+/, "'$&'"),
    `With the card ${SLOW_CARD}, a subscription answers 202 with its id, and waits for`,
    `POST /webhooks/payments {"id":"any","reference":"<its id>","paid":true}, or DELETE /subscriptions/<its id>.`,
    `One is waiting at ${origin}/rdux/processes?status=waiting`,
  ].join('\n');
}

async function main(): Promise<void> {
  await runtime.db.migrate.latest();
  await seed(runtime);
  const server = createApp(runtime).listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
  await once(server, 'listening');
  runtime.work();
  console.log(thingsToTry(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));

  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  await once(server.close(), 'close');
}

void main()
  .catch((error: unknown) => {
    console.error(error);
    process.exitCode = 1;
  })
  .finally(runtime.close);
