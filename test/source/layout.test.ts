import { join } from 'node:path';
import { expect } from 'chai';
import { ESLint } from 'eslint';
import ts from 'typescript';
import tseslint from 'typescript-eslint';
import * as api from 'rdux';
import { root } from '../support/typescript';

describe('the linter', () => {
  const eslint = new ESLint({ cwd: root, overrideConfig: tseslint.configs.disableTypeChecked });
  const complaints = async (file, code) =>
    (await eslint.lintText(code, { filePath: join(root, 'src', file) }))[0].messages
      .map(({ message }) => message)
      .join('\n');

  for (const [file, code, complaint] of [
    [
      'actions/core.ts',
      `export type { Attempt } from './attempt';`,
      /closes a circle: src.actions.attempt/,
    ],
    ['transactions/scope.ts', `export { locate } from './context';`, /closes a circle/],
    ['actions/plan.ts', `export { revert } from '../undo/revert';`, /only down the layers/],
    [
      'drivers/wire.ts',
      `export type { Scope } from '../transactions/scope';`,
      /only down the layers/,
    ],
    ['undo/retry.ts', `export const pool = (knex: object): unknown => knex.client;`, /insides/],
    ['undo/retry.ts', `export { insidesOf } from '../drivers/knex-insides';`, /insides/],
    ['pg/index.ts', `export { Query } from 'pg';`, /insides/],
  ])
    it(`refuses ${code} in ${file}`, async () =>
      expect(await complaints(file, code)).to.match(complaint));

  it('lets the drivers touch the insides', async () => {
    expect(
      await complaints(
        'drivers/wire.ts',
        `export const pool = (knex: object): unknown => knex.client;`,
      ),
    ).to.equal('');
  });
});

describe('the entry points', () => {
  it('export all that the root does, as values and as types', async () => {
    const files = ['src/index.ts', 'entry/require.d.cts'].map((file) => join(root, file));
    const program = ts.createProgram(files, { noResolve: true, noLib: true });
    const checker = program.getTypeChecker();
    const [source, required] = files.map((file) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
        .map(({ name }) => name),
    );
    expect(required).to.have.members(source).and.include('Runtime');
    expect(Object.keys(await import('../../entry/import.mjs'))).to.have.members(Object.keys(api));
  });
});
