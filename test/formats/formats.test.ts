import { copyFileSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as rdux from 'rdux';
import { migration } from 'rdux/migrations';
import { refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { root } from '../support/typescript';
import { define } from './app';

// Format 1 was written by commit bc9a442.
const FORMATS = ['1'];

// Read from the folder, so that no later migration can be left out.
const names = readdirSync(join(root, 'migrations'))
  .sort()
  .map((file) => /_rdux_(\w+)\./.exec(file)[1]);
const migrationSource = {
  getMigrations: async () => names,
  getMigrationName: (name) => name,
  getMigration: async (name) => migration(name),
};

const MIGRATORS = {
  Knex: (knex) => knex.migrate.latest({ migrationSource }),
  'runtime.migrate()': (_knex, runtime) => runtime.migrate(),
};

for (const format of FORMATS) {
  onEachDatabase(
    `a database of format ${format}`,
    (t) => {
      async function open() {
        const stored = (name) => join(__dirname, format, name);
        if (t.postgres)
          return t.knex
            .raw(readFileSync(stored('postgres.sql'), 'utf8').replaceAll('?', '\\?'))
            .then(() => t.knex);
        const filename = `${t.config.connection.filename}.stored`;
        copyFileSync(stored('sqlite.db'), filename);
        return t.connect({ connection: { filename } });
      }

      for (const [how, migrate] of Object.entries(MIGRATORS)) {
        it(`opens whole after ${how} has migrated it, and its work is finished`, async () => {
          const knex = await open();
          const tables = ['actions', 'processes', 'events', 'jobs'].map((name) => `rdux_${name}`);
          const contents = () => Promise.all(tables.map((table) => knex(table).orderBy('id')));
          const before = await contents();
          expect(JSON.stringify(before)).not.to.match(/secret-|card token/);

          const app = define(rdux);
          const runtime = t.runtime({ knex, ...app.options });
          await migrate(knex, runtime);
          expect(await knex('rdux_migrations').pluck('name')).to.have.members(names);
          (await contents()).forEach((rows, table) => {
            expect(rows).to.have.length(before[table].length);
            rows.forEach((row, index) => expect(row).to.deep.include(before[table][index]));
          });

          // Time passes, whatever this machine's clock says.
          await knex('rdux_leases').delete();
          for (const table of ['rdux_actions', 'rdux_processes', 'rdux_jobs', 'rdux_consumers'])
            await knex(table).update({ lease_until: 0 });
          await knex('rdux_jobs').update({ run_at: 0 });
          const written = await knex('notes').pluck('id');
          const actionWith = async (label, name = 'note') =>
            (await runtime.actions.find({ name, payload: { label } })).items[0].id;
          const processWith = async (label) =>
            (await runtime.processes.find({ payload: { label } })).items[0].id;

          expect(await runtime.recover()).to.deep.equal({
            interrupted: 4,
            resumed: 1,
            released: 1,
          });
          const [older, newer] = [await actionWith('older'), await actionWith('newer')];
          const repeat = await runtime.perform(
            app.note,
            { label: 'older', password: 'secret-older' },
            { meta: { actorId: 7 }, idempotencyKey: 'key' },
          );
          expect([repeat.replayed, repeat.action.id, repeat.val]).to.deep.equal([
            true,
            older,
            { token: 'token of older' },
          ]);
          expect((await runtime.actions.find({ stream: { user: 7 } })).items).to.have.length(2);
          await refused(runtime.revert(older), 'NEWER_ACTIONS');
          for (const id of [newer, older]) await runtime.revert(id);
          for (const label of ['died', 'failed']) await runtime.retry(await actionWith(label));
          await runtime.retry((await runtime.actions.find({ name: 'charge' })).items[0].id);
          await runtime.run(await actionWith('stored'));
          await runtime.resume(await processWith('failed'));
          await runtime.perform(
            app.note,
            { label: 'approved', password: 'new' },
            { process: await processWith('waiting') },
          );
          expect(
            (await runtime.emit(app.changed, { id: 1, data: {}, idempotencyKey: 'key' })).replayed,
          ).to.equal(true);
          await runtime.emit(app.changed, { id: 1, data: { name: 'Cy', tax_id: 'secret-3' } });
          await runtime.work({ pollMs: 20 }).drain();

          expect(await knex('notes').whereNotIn('id', written).pluck('text')).to.have.members([
            'last died with token of died secret-died',
            'undo note newer secret-newer',
            'undo note older secret-older',
            'note died secret-died',
            'note failed secret-failed',
            'charge goes on with card token',
            'note stored secret-stored',
            'last failed with token of failed secret-failed',
            'note approved new',
            'last waiting secret-waiting',
            'note job secret-job',
            'note queued secret-queued',
            ...['reactor', 'consumer'].flatMap((name) => [
              `${name} Bea secret-2`,
              `${name} Cy secret-3`,
            ]),
          ]);
          expect([
            await knex('rdux_processes').distinct().pluck('status'),
            await knex('rdux_jobs').distinct().pluck('status'),
          ]).to.deep.equal([['ok'], ['done']]);
          const people = runtime.entity(app.people);
          expect([
            await people.matchesEvents(1),
            (await people.reproject(1, { version: 1 })).tax_id,
            t.logs,
          ]).to.deep.equal([true, 'secret-1', []]);
          await knex('people')
            .delete()
            .then(
              () => expect.fail('It is no longer protected.'),
              ({ message }) => expect(message).to.match(/protected/),
            );
        });
      }
    },
    { migrate: false },
  );
}
