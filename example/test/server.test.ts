import { join } from 'node:path';
import { expect } from 'chai';
import { start, startScript } from '../../test/support/cli';
import { eventually } from '../../test/support/helpers';
import { onEachDatabase } from '../../test/support/suite';

onEachDatabase(
  'the example server',
  (t) => {
    it('starts on a database that `knex migrate:latest` has seen, and answers the curl lines that it prints', async () => {
      const env = t.postgres
        ? { DATABASE_URL: t.config.connection }
        : { SQLITE_FILE: t.config.connection.filename };
      const migrated = await start('npx', ['knex', 'migrate:latest'], {
        cwd: join(__dirname, '../..'),
        env,
      }).ended;
      expect(migrated.stdout + migrated.stderr).to.include('Batch 1 run: 12 migrations');

      const server = startScript('example/server.ts', [], { env: { ...env, PORT: '0' } });
      t.onClose(() => server.child.kill());
      await eventually(() => server.stdout.includes('/customers/1') || server.stderr);
      const statuses = [];
      for (const line of server.stdout.match(/curl .*/g) ?? [server.stderr]) {
        statuses.push(
          (
            await start('sh', ['-c', `${line} -s --noproxy '*' -o /dev/null -w '%{http_code}'`])
              .ended
          ).stdout,
        );
      }
      expect(statuses.join(' ')).to.equal('201 200 200 200 500 201 201 200');
      server.child.kill('SIGTERM');
      expect((await server.ended).code).to.equal(0);
    });
  },
  { migrate: false },
);
