import { connect } from 'node:net';
import { userInfo } from 'node:os';
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';

// Mocha must know which suites exist before any of them runs, so these are asked synchronously.
function answers(script) {
  try {
    execFileSync(process.execPath, ['-e', script], { stdio: 'ignore', timeout: 10_000 });
    return true;
  } catch {
    return false;
  }
}

const acceptsLogin = (url) =>
  answers(`const c = new (require('pg').Client)(${JSON.stringify(url)});
    c.connect().then(() => c.end())`);

function findPostgres() {
  const given = process.env.TEST_DATABASE_URL;
  if (given && !acceptsLogin(given)) throw new Error('TEST_DATABASE_URL does not answer.');
  const local = [userInfo().username, 'postgres'].map(
    (user) => `postgres://${user}@127.0.0.1/postgres`,
  );
  return given ?? local.find(acceptsLogin);
}

function findRedis() {
  const { hostname: host, port } = new URL(process.env.TEST_REDIS_URL ?? 'redis://127.0.0.1:6379');
  const address = { host, port: Number(port || 6379) };
  const script = `require('node:net').connect(${JSON.stringify(address)}, process.exit)`;
  return answers(script) ? address : undefined;
}

export function onPath(...names) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

/** Debian keeps the server's programs off the PATH. */
function findPostgresTools() {
  const debian = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : [];
  const initdb =
    onPath('initdb') ??
    debian.map((version) => `/usr/lib/postgresql/${version}/bin/initdb`).findLast(existsSync);
  return initdb && dirname(initdb);
}

export const postgresTools = findPostgresTools();
export const postgresServer = findPostgres();
export const redis = findRedis();
export const redisServer = onPath('redis-server');
export const browser =
  process.env.CHROMIUM ?? onPath('chromium', 'chromium-browser', 'google-chrome');

export function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(!!socket.destroy()));
    socket.on('error', () => resolve(false));
  });
}
