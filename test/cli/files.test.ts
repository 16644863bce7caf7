import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { runCli } from '../support/cli';
import { scratch } from '../support/databases';

function appWith(files) {
  const cwd = mkdtempSync(join(scratch, 'files-'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  return {
    rdux: (...args) => runCli(args, { cwd }),
    list: (folder) => readdirSync(join(cwd, folder)).sort(),
    read: (...path) => readFileSync(join(cwd, ...path), 'utf8'),
    remove: (...path) => rmSync(join(cwd, ...path)),
  };
}

const config = (migrations) => JSON.stringify({ client: 'pg', migrations });

describe('the commands that write files', () => {
  it("follow the app's folder and kind of module", async () => {
    const cases = [
      [
        { 'knexfile.js': `module.exports = { development: ${config({ directory: 'db/m' })} }` },
        'db/m',
        '.js',
        'require(',
      ],
      [{ 'package.json': '\uFEFF{"type":"module"}' }, 'migrations', '.js', 'export const'],
      [{ 'knexfile.ts': `export default ${config()}` }, 'migrations', '.ts', 'export const'],
      [
        {
          'knexfile.cjs': `module.exports = async () => (${config()})`,
          'package.json': '{"type":"module"}',
        },
        'migrations',
        '.cjs',
        'require(',
      ],
      [
        { 'knexfile.mjs': `export default await ${config({ loadExtensions: ['.mjs'] })}` },
        'migrations',
        '.mjs',
        'export const',
      ],
    ];
    await Promise.all(
      cases.map(async ([files, folder, extension, syntax]) => {
        const app = appWith(files);
        expect((await app.rdux('install:migrations')).stderr).to.equal('');
        const names = [
          'actions',
          'processes',
          'events',
          'delivery',
          'waits',
          'queues',
          'links',
          'histories',
          'changes',
        ].map((name) => `_rdux_${name}${extension}`);
        expect(app.list(folder).map((name) => name.slice(14))).to.deep.equal(names);
        expect(app.read(folder, app.list(folder)[0])).to.include(syntax);
      }),
    );
  });

  it("add only what is missing, after the app's own migrations", async () => {
    const app = appWith({ 'migrations/29990101000000_own.js': 'mine' });
    await app.rdux('install:migrations', '--no-starter');
    const first = app.list('migrations');
    app.remove('migrations', first.at(-1));
    expect(
      (await app.rdux('install:migrations', '--no-starter')).stdout.match(/Created/g),
    ).to.have.length(1);
    expect([app.list('migrations'), first[0], app.list('.')]).to.deep.equal([
      first,
      '29990101000000_own.js',
      ['migrations'],
    ]);
  });

  it('overwrite no definition, and put no stray text into code', async () => {
    const app = appWith({ 'entities/users.js': 'mine' });
    const [made, refused] = [
      await app.rdux('generate', 'entity', 'users'),
      await app.rdux('generate', 'entity', "x');boom('"),
    ];
    expect([
      made.code,
      refused.code,
      app.read('entities/users.js'),
      app.list('migrations').length,
    ]).to.deep.equal([0, 1, 'mine', 1]);
  });

  it('are the only ones that work where there is no database', async () => {
    const app = appWith({});
    const { code, stderr } = await app.rdux('log');
    expect([code, stderr.startsWith('rdux: No database found'), app.list('.')]).to.deep.equal([
      1,
      true,
      [],
    ]);
  });
});
