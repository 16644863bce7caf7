// An ESLint rule. Unlike those of the import plugins, it counts imports of types too.
const { existsSync, readFileSync } = require('node:fs');
const { dirname, relative, resolve } = require('node:path');
const ts = require('typescript');

function fileFor(specifier, importer) {
  if (typeof specifier !== 'string' || !specifier.startsWith('.')) return undefined;
  const base = resolve(dirname(importer), specifier);
  return [`${base}.ts`, `${base}/index.ts`].find(existsSync);
}

const known = new Map();

function importsOf(file) {
  const text = readFileSync(file, 'utf8');
  if (known.get(file)?.text !== text) {
    const { importedFiles } = ts.preProcessFile(text);
    const files = importedFiles.flatMap(({ fileName }) => fileFor(fileName, file) ?? []);
    known.set(file, { text, files });
  }
  return known.get(file).files;
}

/** The shortest chain of imports from `start` to `goal`, if there is one. */
function chainBetween(start, goal) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

module.exports = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    function check({ source }) {
      const target = source && fileFor(source.value, context.filename);
      const chain = target && chainBetween(target, context.filename);
      if (!chain) return;
      const names = chain.map((file) => relative(context.cwd, file)).join(' → ');
      context.report({ node: source, message: `This import closes a circle: ${names}.` });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};
