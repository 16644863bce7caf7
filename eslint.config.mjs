import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import noImportCircles from './.ci/no-import-circles.js';

const ENTRIES = ['index', 'migrations'];

// From the top down. Nothing imports from a layer above its own.
const LAYERS = [
  ['express/', 'dashboard/', 'cli/', 'pg/', 'bullmq/', 'testing/'],
  ['runtime/'],
  [
    'undo/',
    'capture/',
    'history/',
    'processes/',
    'entities/',
    'delivery/',
    'jobs/',
    'consumers/',
    'retention/',
  ],
  ['actions/'],
  ['database/', 'tables/'],
  ['transactions/'],
  ['drivers/'],
  ['sql/'],
  ['sanitize/', 'errors', 'result', 'record', 'logger', 'validation', 'dates'],
];

const unplaced = readdirSync(new URL('src', import.meta.url))
  .map((name) => (name.endsWith('.ts') ? name.slice(0, -3) : `${name}/`))
  .filter((name) => !name.startsWith('.') && ![...LAYERS.flat(), ...ENTRIES].includes(name));
if (unplaced.length > 0) throw new Error(`Give src/${unplaced[0]} its place in LAYERS.`);

const INSIDES = 'Only src/drivers/ touches the insides of Knex, pg and SQLite.';
const INSIDE_MEMBERS =
  /^(client|__knex\w*|acquire(Raw)?Connection|releaseConnection|destroyRawConnection|driverName|executionPromise|parentTransaction|transacting)$/;

const insidesSyntax = [
  `MemberExpression[property.name=${INSIDE_MEMBERS}]:not([object.name="config"])`,
  'MemberExpression[property.name="context"]:not(CallExpression > .callee)',
  `MemberExpression[property.value=${INSIDE_MEMBERS}]`,
  `ObjectPattern > Property[key.name=${INSIDE_MEMBERS}]`,
  'TSQualifiedName[left.name="Knex"][right.name="Client"]',
].map((selector) => ({ selector, message: INSIDES }));

const insidesImports = [
  { regex: '^(knex/|tarn$|sqlite3$|better-sqlite3$|pg[-/])', message: INSIDES },
  { regex: '^pg$', allowTypeImports: true, message: INSIDES },
  { regex: '/drivers/knex-insides$', allowImportNames: ['Client', 'Container'], message: INSIDES },
];

const importDirection = LAYERS.map((layer, depth) => {
  const above = [...LAYERS.slice(0, depth).flat(), ...ENTRIES];
  const targets = above.map((name) => (name.endsWith('/') ? name : `${name}$`)).join('|');
  return {
    files: layer.map((name) => (name.endsWith('/') ? `src/${name}**` : `src/${name}.ts`)),
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: `^(rdux|\\.\\.?/(${targets}))`,
              message: 'Imports point only down the layers.',
            },
            ...(layer.includes('drivers/') ? [] : insidesImports),
          ],
        },
      ],
    },
  };
});

export default defineConfig(
  globalIgnores(['dist', 'bench/node_modules']),
  js.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: ['error', 'always', { null: 'ignore' }] },
  },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  {
    files: ['src/**/*.ts', 'migrations/*.ts', 'example/**/*.ts', 'knexfile.ts'],
    ignores: ['example/test/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-deprecated': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  ...importDirection,
  {
    files: ['src/**/*.ts'],
    plugins: { rdux: { rules: { 'no-import-circles': noImportCircles } } },
    rules: { 'rdux/no-import-circles': 'error' },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/drivers/**'],
    rules: { 'no-restricted-syntax': ['error', ...insidesSyntax] },
  },
  { files: ['**/test/**'], languageOptions: { globals: globals.mocha } },
);
