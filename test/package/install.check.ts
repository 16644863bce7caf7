// Slow, and needs the registry, so it has a script of its own: `npm run test:package`.
import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import request from 'supertest';
import { devDependencies } from '../../package.json';
import { start } from '../support/cli';
import { eventually, freePort } from '../support/helpers';
import { isListening } from '../support/services';

const root = join(__dirname, '../..');
const readme = readFileSync(join(root, 'README.md'), 'utf8');
const appCode = /```ts\n(.*?)```/s.exec(readme)[1];
const setUpLines = /```sh\n(.*?)```/s.exec(readme)[1].match(/^npx .*/gm);

const asCommonJs = (code) =>
  code.replace(/^import (\w+)?(?:, )?(\{.*\})? from (.*);/gm, (_, main, named, from) =>
    [main, named]
      .filter(Boolean)
      .map((names) => `const ${names} = require(${from});`)
      .join('\n'),
  );

const knexfile = `{ client: 'better-sqlite3', connection: { filename: 'app.sqlite3' }, useNullAsDefault: true }`;
const tsconfig = JSON.stringify({
  compilerOptions: { strict: true, module: 'nodenext', types: ['node'], outDir: 'out' },
  files: ['app.ts'],
});
const typescript = {
  main: 'out/app.js',
  build: 'npx tsc',
  files: { 'app.ts': appCode, 'tsconfig.json': tsconfig },
};

const KINDS = {
  ESM: {
    type: 'module',
    main: 'app.js',
    files: { 'app.js': appCode },
    knexfile: { 'knexfile.js': `export default ${knexfile}` },
  },
  CommonJS: {
    type: 'commonjs',
    main: 'app.js',
    files: { 'app.js': asCommonJs(appCode) },
    knexfile: { 'knexfile.js': `module.exports = ${knexfile}` },
  },
  TypeScript: {
    type: 'commonjs',
    ...typescript,
    knexfile: { 'knexfile.ts': `export default ${knexfile}` },
  },
  'TypeScript as ESM': {
    type: 'module',
    ...typescript,
    knexfile: { 'knexfile.js': `export default ${knexfile}` },
  },
};

describe(`a new app that installs rdux from ${process.env.INSTALL_FROM ?? 'npm pack'}`, () => {
  const home = mkdtempSync(join(tmpdir(), 'rdux-install-'));
  after(() => rmSync(home, { recursive: true, force: true }));

  async function sh(cwd, line) {
    const { code, stdout, stderr } = await start('sh', ['-c', line], { cwd }).ended;
    expect(code, `${line}\n${stdout}${stderr}`).to.equal(0);
    return stdout;
  }

  function newApp(type, files) {
    const folder = mkdtempSync(join(home, 'app-'));
    symlinkSync(join(home, 'node_modules'), join(folder, 'node_modules'));
    for (const [name, text] of Object.entries({
      'package.json': JSON.stringify({ type }),
      ...files,
    }))
      writeFileSync(join(folder, name), text);
    return folder;
  }

  before(async () => {
    let source = `git+${pathToFileURL(root)}`;
    if (process.env.INSTALL_FROM !== 'git') {
      await sh(root, `npm pack --pack-destination '${home}'`);
      source = `./${readdirSync(home)[0]}`;
    }
    writeFileSync(join(home, 'package.json'), '{}');
    const others = [
      'express',
      'knex',
      'zod',
      'typescript',
      'sucrase',
      '@types/express',
      '@types/node',
    ].map((name) => `'${name}@${devDependencies[name]}'`);
    await sh(home, `npm install --prefer-offline '${source}' ${others.join(' ')}`);
  });

  it('is told which driver to install', async () => {
    const { code, stderr } = await start('node', ['app.js'], {
      cwd: newApp('module', KINDS.ESM.files),
    }).ended;
    expect([code, stderr]).to.satisfy(
      ([code, text]) =>
        code === 1 && /DRIVER_MISSING/.test(text) && /npm install better-sqlite3/.test(text),
      stderr,
    );
  });

  describe('with a driver', () => {
    // Borrowed, since compiling it again would take minutes.
    before(() =>
      symlinkSync(
        join(root, 'node_modules/better-sqlite3'),
        join(home, 'node_modules/better-sqlite3'),
      ),
    );

    for (const [name, kind] of Object.entries(KINDS)) {
      for (const setup of ['its own knexfile', 'the starter knexfile', 'no configuration']) {
        it(`records and undoes an action as ${name}, with ${setup}`, async () => {
          const cwd = newApp(kind.type, {
            ...kind.files,
            ...(setup === 'its own knexfile' && kind.knexfile),
          });
          if (setup !== 'no configuration') for (const line of setUpLines) await sh(cwd, line);
          if (kind.build) await sh(cwd, kind.build);
          const port = await freePort();
          const server = start('node', [kind.main], { cwd, env: { PORT: String(port) } });
          try {
            await eventually(
              () => (expect(server.code, server.stderr).to.equal(undefined), isListening(port)),
            );
            const client = request(`http://127.0.0.1:${port}`);
            const { body } = await client
              .post('/tasks')
              .send({ title: 'Write', password: 'x' })
              .expect(201);
            await client.post(`/undo/${body.id}`).expect(200);
          } finally {
            server.child.kill();
          }
          const [created, undone] = (await sh(cwd, 'npx rdux log --json'))
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line));
          expect([created.payload, created.meta.path, undone.name]).to.deep.equal([
            { title: 'Write', password: '[FILTERED]' },
            '/tasks',
            'task.create.revert',
          ]);
        });
      }

      it(`generates an entity and a capture that work, and rolls it all back, as ${name}`, async () => {
        const cwd = newApp(kind.type, { ...kind.files, ...kind.knexfile });
        mkdirSync(join(cwd, 'migrations'));
        const table = `(knex) => knex.schema.createTable('companies', (t) => [t.increments(), t.string('name'), t.integer('visits')])`;
        const [up, down] = ['up', 'down'].map((one) =>
          kind.type === 'module' ? `export const ${one}` : `exports.${one}`,
        );
        writeFileSync(
          join(cwd, 'migrations/20200101000000_companies.js'),
          `${up} = ${table};\n${down} = (knex) => knex.schema.dropTable('companies');`,
        );
        await sh(
          cwd,
          'npx rdux install:migrations && npx rdux generate entity companies --ignore visits && npx knex migrate:latest',
        );
        if (kind.build)
          await sh(
            cwd,
            'npx tsc --ignoreConfig --strict --module nodenext --types node entities/companies.ts',
          );
        writeFileSync(
          join(cwd, 'use.mjs'),
          `
          import { createRdux } from 'rdux';
          import { companyCreated } from './entities/companies.js';
          const runtime = createRdux();
          console.log((await runtime.emit(companyCreated, { data: { name: 'a' } })).entity.lock_version);
          await runtime.db('companies').update({ visits: 1 });
          await runtime.db('companies').delete().catch((error) => console.log(error.message));
          await runtime.close();`,
        );
        expect(await sh(cwd, 'node use.mjs')).to.match(/^1\n.*companies is protected/);
        await sh(cwd, 'npx rdux generate capture companies && npx knex migrate:latest');
        await sh(cwd, 'node use.mjs');
        expect(await sh(cwd, 'npx rdux doctor')).to.match(/^capture +ok\njobs/m);
        await sh(cwd, 'npx knex migrate:rollback --all && npx knex migrate:latest');
      });
    }

    it('has one copy of the code, whose root loads no dashboard, command line or queue', async () => {
      const cwd = newApp('module', {
        'check.js': `
          import { createRequire } from 'node:module';
          import rdux, * as named from 'rdux';
          const require = createRequire(import.meta.url);
          const required = require('rdux');
          const loaded = Object.keys(require.cache).filter((path) => /dashboard|src.cli|commander|bullmq|express.lib/.test(path));
          const entries = await Promise.all(['migrations', 'dashboard', 'bullmq', 'pg', 'testing'].map((name) => import('rdux/' + name)));
          const names = (module) => Object.keys(module).filter((name) => !/default|__esModule|module.exports/.test(name)).join(' ');
          console.log(JSON.stringify([required === rdux, required.RduxError === named.RduxError, loaded, ...[named, ...entries].map(names)]));`,
        'typed.cts': `import rdux = require('rdux');\nconst result: rdux.Ok<number> = rdux.ok(1);\nconst runtime: rdux.Runtime = rdux().runtime;`,
      });
      expect(JSON.parse(await sh(cwd, 'node check.js'))).to.deep.equal([
        true,
        true,
        [],
        'RduxError createRdux defineAction defineConsumer defineEntity defineEvent defineProcess defineQuery defineReactor fail ok rdux',
        'captureTables enableWrites migration protectTable uncaptureTables unprotectTable',
        'dashboard',
        'bullmq',
        'pgPool',
        'assertEmitted assertPerformed assertReactors assertRefused createTestRuntime runJobs',
      ]);
      await sh(cwd, 'npx tsc --strict --noEmit --module node16 --types node typed.cts');
    });
  });
});
