// Lets `npm start` and `npm test` run on a fresh clone.
const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const path = require('node:path');
const { dependencies, devDependencies } = require('../package.json');

const root = path.join(__dirname, '..');
const isMissing = (name) => !existsSync(path.join(root, 'node_modules', name, 'package.json'));

if (Object.keys({ ...dependencies, ...devDependencies }).some(isMissing)) {
  // Where the SQLite drivers must be compiled, this uses every core.
  const env = { JOBS: 'max', ...process.env };
  execSync('npm ci --include=dev', { cwd: root, stdio: 'inherit', env });
} else if (!existsSync(path.join(root, 'dist'))) {
  execSync('npm run build', { cwd: root, stdio: 'inherit' });
}
