// Just enough reading of the SQL in `sqlite_master` for what no pragma tells.

const TOKEN =
  /--[^\n]*|\/\*[^]*?(?:\*\/|$)|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\u0080-\uffff]+|\s+|[^]/g;

/** Joined, they are the statement again, with a space for each comment. */
export function tokensOf(statement: string): string[] {
  return (statement.match(TOKEN) ?? []).map((token) => (/^(--|\/\*)/.test(token) ? ' ' : token));
}

export function wordsOf(statement: string): string[] {
  return tokensOf(statement).filter((token) => token.trim() !== '');
}

export function unquoted(token: string): string {
  const [quote = ''] = /^["'`[]/.exec(token) ?? [];
  if (quote === '') return token;
  return quote === '[' ? token.slice(1, -1) : token.slice(1, -1).replaceAll(quote + quote, quote);
}

/** SQLite ignores the case of ASCII letters in a name, and of no others. */
export function folded(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** The terms of a `create index`, and its condition. */
export function partsOfIndex(statement: string): { terms: string[][]; where: string[] } {
  const tokens = tokensOf(statement);
  const terms: string[][] = [[]];
  let at = tokens.indexOf('(') + 1;
  for (let depth = 0; at < tokens.length; at++) {
    const token = tokens[at] ?? '';
    if (token === '(') depth++;
    if (token === ')' && depth-- === 0) break;
    if (token === ',' && depth === 0) terms.push([]);
    else terms.at(-1)?.push(token);
  }
  const rest = tokens.slice(at + 1);
  return {
    terms: terms.map((term) => {
      const last = term.findLastIndex((token) => token.trim() !== '');
      return /^(asc|desc)$/i.test(term[last] ?? '') ? term.slice(0, last) : term;
    }),
    where: rest.slice(rest.findIndex((token) => folded(token) === 'where') + 1),
  };
}
