// A virtual table, such as one for full-text search, can have no trigger. So a write to it is told
// from the text of the statement, or of the app's trigger, that makes it.
import { folded, unquoted, wordsOf } from './tokens';

/** Those of `tables` that the SQL inserts into, updates or deletes from. */
export function writtenBy(text: string, tables: readonly string[]): string[] {
  if (tables.length === 0) return [];
  const words = wordsOf(text).map(folded);
  const targets = new Set<string>();
  for (const [index, word] of words.entries()) {
    if (word !== 'into' && word !== 'update' && word !== 'delete') continue;
    let at = index + (word === 'delete' ? 2 : 1);
    if (words[at] === 'or') at += 2;
    if (words[at + 1] === '.') at += 2;
    targets.add(unquoted(words[at] ?? ''));
  }
  return tables.filter((name) => targets.has(folded(name)));
}
