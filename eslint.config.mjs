import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// From the top down. Nothing imports from a layer above its own.
const LAYERS = [
  ['express/', 'dashboard/', 'cli/', 'bullmq/', 'testing/'],
  ['runtime/', 'runtime'],
  ['processes/', 'entities/', 'delivery/', 'retention/'],
  ['actions/'],
  ['database/', 'sanitize/', 'errors', 'result', 'record', 'logger', 'validation', 'dates'],
];

const importDirection = LAYERS.map((layer, depth) => {
  const above = [...LAYERS.slice(0, depth).flat(), 'index', 'migrations'];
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
  { files: ['**/test/**'], languageOptions: { globals: globals.mocha } },
);
