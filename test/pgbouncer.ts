// Runs the PostgreSQL suite through PgBouncer in transaction mode, both started for the purpose.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually, freePort } from './support/helpers';
import { ownPostgres } from './support/servers';
import { isListening, onPath } from './support/services';

async function main() {
  process.env.PATH += ':/usr/sbin';
  const program = onPath('pgbouncer');
  if (!program) throw new Error('PgBouncer is not installed. On Debian: apt-get install pgbouncer');
  const postgres = await ownPostgres();
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'rdux-pgbouncer-')), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'users'), '"rdux" ""\n');
  // Round robin hands each transaction another connection, so any reliance on a session shows.
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    `[databases]
* = host=127.0.0.1 port=${new URL(postgres.url).port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = ${join(folder, 'users')}
pool_mode = transaction
server_round_robin = 1
default_pool_size = 40
max_client_conn = 500
`,
  );
  const asUser = process.getuid?.() === 0 ? ['-u', 'postgres'] : [];
  const bouncer = spawn(program, [...asUser, join(folder, 'pgbouncer.ini')], { stdio: 'ignore' });
  try {
    await eventually(() => isListening(port));
    const env = {
      ...process.env,
      TEST_DATABASE_URL: `postgres://rdux@127.0.0.1:${port}/postgres`,
      TEST_ONLY: 'postgresql',
      TEST_PGBOUNCER: '1',
    };
    [process.exitCode] = await once(
      spawn('npm', ['test', '--', '--grep', 'PostgreSQL'], { env, stdio: 'inherit' }),
      'exit',
    );
  } finally {
    bouncer.kill();
    await postgres.remove();
    rmSync(folder, { recursive: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
