// npm run bench -- [group ...]
const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const { cpus } = require('node:os');
const { join } = require('node:path');

if (!existsSync(join(__dirname, 'node_modules')))
  execSync('npm ci', { cwd: __dirname, stdio: 'inherit' });

const { describeServer } = require('./databases');

const groups = {
  ...require('./speed'),
  ...require('./scale'),
  ...require('./filter'),
  ...require('./capture'),
  ...require('./capture-action'),
  ...require('./capture-history'),
};

async function main() {
  const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(groups);
  const unknown = chosen.find((name) => !groups[name]);
  if (unknown)
    throw new Error(`There is no group '${unknown}'. Use ${Object.keys(groups).join(', ')}.`);
  console.log(
    `${cpus().length} × ${cpus()[0].model}, Node ${process.version}, ${await describeServer()}`,
  );
  for (const name of chosen) {
    console.log(`\n${name}`);
    await groups[name]();
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
