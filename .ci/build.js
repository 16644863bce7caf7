// Compiles to CommonJS, then writes the two root entry points over that one copy of the code.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const root = path.join(__dirname, '..');
const output = (name) => path.join(root, 'dist/src', name);

fs.rmSync(path.join(root, 'dist'), { recursive: true, force: true });
execFileSync(
  process.execPath,
  [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json'],
  {
    cwd: root,
    stdio: 'inherit',
  },
);
fs.chmodSync(output('cli/main.js'), 0o755);

const declarations = fs.readFileSync(output('index.d.ts'), 'utf8');
const exported = (pattern) =>
  [...declarations.matchAll(pattern)]
    .flatMap(([, names]) => names.split(','))
    .map((name) => name.trim())
    .filter((name) => name !== '' && !name.endsWith(' as default'));
const values = exported(/export \{(.*?)\}/gs).join(', ');
const types = exported(/export type \{(.*?)\}/gs).join(', ');

const files = {
  'import.mjs': `import api from './index.js';
export const { ${values} } = api;
export default rdux;`,

  'import.d.mts': `export * from './index.js';
export { rdux as default } from './index.js';`,

  'require.cjs': `const api = require('./index.js');
module.exports = Object.assign(api.rdux, api);`,

  'require.d.cts': `import { ${values}, ${types} } from './index.js';
declare function main(options?: MiddlewareOptions): Middleware;
declare namespace main {
  export { ${values}, rdux as default, ${types} };
}
export = main;`,
};
for (const [name, text] of Object.entries(files)) fs.writeFileSync(output(name), `${text}\n`);
