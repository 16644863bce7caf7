import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually, freePort } from './helpers';
import { isListening, postgresTools, redisServer } from './services';

/** A PostgreSQL of the caller's own, for tests that stop it. */
export async function ownPostgres(settings = []) {
  const folder = mkdtempSync(join(tmpdir(), 'rdux-postgres-'));
  const data = join(folder, 'data');
  const port = await freePort();
  // PostgreSQL refuses to run as root.
  const prefix = process.getuid?.() === 0 ? ['runuser', '-u', 'postgres', '--'] : [];
  chmodSync(folder, 0o777);
  const run = async (tool, ...args) => {
    const [command, ...rest] = [...prefix, join(postgresTools, tool), '-D', data, ...args];
    const [code] = await once(spawn(command, rest, { cwd: folder, stdio: 'ignore' }), 'exit');
    if (code !== 0) throw new Error(`${tool} ${args.join(' ')} failed. See ${folder}/log.`);
  };
  const options = [
    `port=${port}`,
    'listen_addresses=127.0.0.1',
    `unix_socket_directories=${folder}`,
    ...settings,
  ];
  const server = {
    url: `postgres://rdux@127.0.0.1:${port}/postgres`,
    start: () =>
      run(
        'pg_ctl',
        '-w',
        '-l',
        join(folder, 'log'),
        '-o',
        options.map((one) => `-c ${one}`).join(' '),
        'start',
      ),
    /** With no shutdown checkpoint, as in a crash. */
    crash: () => run('pg_ctl', '-w', '-m', 'immediate', 'stop'),
    remove: () => server.crash().finally(() => rmSync(folder, { recursive: true, force: true })),
  };
  await run('initdb', '-U', 'rdux', '-A', 'trust', '-E', 'UTF8', '--no-sync');
  await server.start();
  return server;
}

/** A Redis of the caller's own, which keeps nothing when it is stopped. */
export async function ownRedis() {
  const port = await freePort();
  let child;
  return {
    connection: { host: '127.0.0.1', port },
    async start() {
      child = spawn(redisServer, ['--port', String(port), '--bind', '127.0.0.1', '--save', ''], {
        cwd: tmpdir(),
        stdio: 'ignore',
      });
      await eventually(() => isListening(port));
    },
    async stop() {
      if (child?.kill('SIGKILL')) await once(child, 'exit');
    },
  };
}
