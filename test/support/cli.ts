import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const root = join(__dirname, '../..');

/** A running program, with what it has printed so far. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, {
    ...options,
    env: { ...process.env, DATABASE_URL: '', ...options.env },
  });
  const program = { child, stdout: '', stderr: '', code: undefined };
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => (program[stream] += text));
  return Object.assign(program, {
    ended: once(child, 'close').then(([code]) => Object.assign(program, { code })),
  });
}

/** A TypeScript program of this project, in any folder. */
export function startScript(script, args, { env, ...options } = {}) {
  const loader = pathToFileURL(require.resolve('tsx')).href;
  const tsconfig = { TSX_TSCONFIG_PATH: join(root, 'tsconfig.json') };
  return start(process.execPath, ['--import', loader, join(root, script), ...args], {
    ...options,
    env: { ...tsconfig, ...env },
  });
}

export const startCli = (args, options) => startScript('src/cli/main.ts', args, options);
export const runCli = (args, options) => startCli(args, options).ended;
