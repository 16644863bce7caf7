import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  readdirSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { expect } from 'chai';
import * as api from 'rdux';
import * as migrations from 'rdux/migrations';
import { singular } from '../../src/cli/singular';
import { runCli } from '../support/cli';
import { scratch } from '../support/databases';
import { thrownBy } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const apps = new Map();

/** The files for these tables, generated in order, once for all databases. */
async function generated(tables, ...flags) {
  const key = tables.join();
  if (!apps.has(key)) {
    const cwd = mkdtempSync(join(scratch, 'generate-'));
    for (const table of tables)
      expect((await runCli(['generate', 'entity', table, ...flags], { cwd })).stderr).to.equal('');
    apps.set(key, cwd);
  }
  const load = (folder) =>
    readdirSync(join(apps.get(key), folder))
      .sort()
      .map((file) => {
        const module = { exports: {} };
        const code = readFileSync(join(apps.get(key), folder, file), 'utf8');
        const require = (name) => (name === 'rdux' ? api : migrations);
        compileFunction(code, ['module', 'exports', 'require'])(module, module.exports, require);
        return module.exports;
      });
  return { steps: load('migrations'), definitions: Object.assign({}, ...load('entities')) };
}

/** Migrates up, down and up, uses each entity, and gives their names by table. */
async function tryOut(t, tables, ...flags) {
  const { steps, definitions } = await generated(tables, ...flags);
  const unique = [...new Set(tables)];
  expect(steps).to.have.length(unique.length);
  for (const table of unique)
    await t.knex.schema.createTable(table, (one) => [one.increments(), one.text('last-seen')]);
  const migrationSource = {
    getMigrations: async () => [...steps.keys()],
    getMigrationName: String,
    getMigration: async (index) => steps[index],
  };
  for (const way of ['latest', 'rollback', 'latest'])
    await t.knex.migrate[way]({ migrationSource });

  const all = Object.values(definitions);
  const runtime = t.runtime({ register: all });
  const names = {};
  for (const created of all.filter(({ name }) => name.endsWith('.created'))) {
    const { name, table, retired } = created.entity;
    const { entity } = await runtime.emit(created, { data: {} });
    expect([entity.lock_version, retired]).to.deep.equal([1, []]);
    expect((await thrownBy(t.knex(table).delete())).message).to.include('is protected');
    names[table] = name;
  }
  return { names, exported: Object.keys(definitions).filter((one) => one.endsWith('Entity')) };
}

onEachDatabase('generate entity', (t) => {
  it('tells `items` from `order_items`, and adds nothing the second time', async () => {
    await t.knex.schema.dropTable('items');
    const { names } = await tryOut(t, ['order_items', 'items', 'items', 'statuses']);
    expect(names).to.deep.equal({ order_items: 'order_item', items: 'item', statuses: 'status' });
  });

  it('takes names that are no identifiers', async () => {
    const tables = ['2fa-codes', 'Line Items', 'größen'];
    const { exported } = await tryOut(t, tables, '--ignore', 'last-seen');
    expect(exported).to.have.members(['_2faCodeEntity', 'LineItemEntity', 'größenEntity']);
  });
});

onPostgres('generate entity', (t) => {
  it('keeps tables of one name apart', async () => {
    for (const schema of ['billing', 'archive']) {
      await t.knex.schema.createSchema(schema);
      t.onClose(() => t.knex.raw('drop schema ?? cascade', [schema]));
    }
    const tables = ['billing.invoices', 'archive.invoices', 'invoices', 'billing_invoices'];
    expect((await tryOut(t, [...tables, 'billing_invoices'])).names).to.deep.equal({
      'billing.invoices': 'invoice',
      'archive.invoices': 'archive_invoice',
      invoices: 'invoices',
      billing_invoices: 'billing_invoice',
    });
  });
});

describe('generated names', () => {
  it('are singular', () => {
    const pairs = `statuses status, status status, addresses address, boxes box, categories category,
      people person, series series, batches batch, caches cache, movies movie, keys key, houses house,
      buses bus, analyses analysis, quizzes quiz, sizes size, menus menu, shelves shelf, news news,
      archives archive, children child, staff staff, s s, order_statuses order_status, USERS USER,
      SalesPeople SalesPerson, taxis taxi, abuses abuse, aliases alias, logs_2024 logs_2024`;
    for (const [plural, one] of pairs.split(/,\s+/).map((pair) => pair.split(' ')))
      expect(singular(plural)).to.equal(one);
  });

  it('of definitions may be changed, and a second run adds no other', async () => {
    const cwd = mkdtempSync(join(scratch, 'generate-'));
    await runCli(['generate', 'entity', 'items'], { cwd });
    renameSync(join(cwd, 'entities/items.js'), join(cwd, 'entities/item.js'));
    const { stdout } = await runCli(['generate', 'entity', 'items'], { cwd });
    expect(stdout).to.include('The definition for items is there.');
    expect(readdirSync(join(cwd, 'entities'))).to.deep.equal(['item.js']);
  });

  it("of rdux's migrations are not taken for one of the app's", async () => {
    const cwd = mkdtempSync(join(scratch, 'generate-'));
    mkdirSync(join(cwd, 'migrations'));
    writeFileSync(join(cwd, 'migrations/20200101000000_index_rdux_actions.js'), '');
    const { stdout } = await runCli(['install:migrations', '--no-starter'], { cwd });
    expect(stdout).to.match(/Created \S+\d_rdux_actions.js/);
  });
});
