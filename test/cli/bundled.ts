import { copyFileSync, mkdtempSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { start } from '../support/cli';
import { scratch } from '../support/databases';

const root = join(__dirname, '../..');

let bundle;

/** Starts far sooner, from one file of JavaScript. An app's module would get another copy of rdux. */
export function runBundledCli(args, options) {
  if (!bundle) {
    const folder = mkdtempSync(join(scratch, 'cli-'));
    symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
    copyFileSync(join(root, 'package.json'), join(folder, 'package.json'));
    bundle = join(folder, 'main.js');
    buildSync({
      entryPoints: [join(root, 'src/cli/main.ts')],
      outfile: bundle,
      bundle: true,
      packages: 'external',
      platform: 'node',
    });
  }
  return start(process.execPath, [bundle, ...args], options).ended;
}
