// What can be told of the app's statements from their text. In doubt, the answer is the wary one.

/** `unknown` may write, and may change the role or the search path too. */
export type Effect = 'read' | 'write' | 'unknown';

export interface Piece {
  text: string;
  /** Set where it would begin, change or end the transaction itself. */
  control?: 'begin' | 'commit' | 'rollback' | 'isolation' | 'prepare';
  isolation?: string;
  readOnly?: boolean;
  /** `and chain`: a new transaction begins as this one ends. */
  chains?: boolean;
}

const QUOTED =
  /--.*|\/\*[^]*?\*\/|\be'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|`[^`]*`|(?<![\w$])(\$(?:[a-z_]\w*)?\$)[^]*?\1/gi;

const BEFORE_BRACKETS = new Set(
  `select from where join on using and or not in exists any all some as over filter values union by
   having when then else between case distinct lateral row array cast count sum min max avg coalesce
   nullif greatest least lower upper length now row_number json_agg jsonb_agg array_agg`.split(
    /\s+/,
  ),
);

const CONTROLS: [RegExp, Piece['control']][] = [
  [/^(begin|start\s+transaction)\b/, 'begin'],
  [/^(prepare\s+transaction|(commit|rollback)\s+prepared)\b/, 'prepare'],
  [/^(commit|end)\b/, 'commit'],
  [/^(rollback|abort)\b(?!(\s+work|\s+transaction)?\s+to\b)/, 'rollback'],
  [/^set\s+transaction\s+isolation\b/, 'isolation'],
];

// Many of these can't run in a transaction, or mean something else there.
const ROWLESS = new RegExp(
  `^\\s*(${[
    'begin|start|commit|end|rollback|abort|savepoint|release|prepare\\s+transaction|lock',
    'set|reset|show|discard|listen|unlisten|notify|pragma|attach|detach',
    'vacuum|analy[sz]e|reindex|cluster|checkpoint',
    '(create|drop)\\s+(unique\\s+)?index|(create|alter|drop)\\s+(database|tablespace|system)',
  ].join('|')})\\b[^;]*[;\\s]*$`,
  'i',
);

/** Comments become spaces and what is quoted underscores, so that only SQL is left, in its places. */
function bare(text: string): string {
  return text.replace(QUOTED, (quoted) => (/^[-/]/.test(quoted) ? ' ' : '_').repeat(quoted.length));
}

export function effectOf(text: string): Effect {
  if (/^(insert|update|delete) /i.test(text) && !/;|set_config/i.test(text)) return 'write';
  const words = bare(text).toLowerCase();
  const calls = words.matchAll(/\b(\w+)\s*\(/g);
  if (
    !/^[\s(]*(select|with|show)\b/.test(words) ||
    /;\s*\S|\binto\b/.test(words) ||
    [...calls].some(([, name = '']) => !BEFORE_BRACKETS.has(name))
  ) {
    return 'unknown';
  }
  return /\b(update|delete|share)\b/.test(words) ? 'write' : 'read';
}

/** It writes nothing, unless a function that it calls does. */
export function looksLikeRead(text: string): boolean {
  const words = bare(text).replace(/\bfor\s+(no\s+key\s+)?update\b/gi, '');
  const starts = /^[\s(]*(select|with|values|table|show|pragma\s+\w+_(info|list))\b/i.test(words);
  return starts && !/;\s*\S|\b(into|update|delete)\b/i.test(words);
}

/** It is sure to leave every row as it is. On SQLite, no function can write. */
export function changesNoRows(text: string, isSqlite: boolean): boolean {
  const effect = effectOf(text);
  return effect === 'read' || (isSqlite && looksLikeRead(text)) || ROWLESS.test(bare(text));
}

/** The statements in `text`, but only if one of them controls the transaction. */
export function controlsIn(text: string): Piece[] | undefined {
  if (/^\s*(insert|update|delete|select|with)/i.test(text) && !text.includes(';')) return undefined;
  const words = bare(text);
  // The body of a trigger or a function has semicolons, and an `end`, of its own.
  if (/\bbegin\s+atomic\b|\bcreate\s+(\w+\s+)?trigger\b[^;]*\bbegin\b/i.test(words))
    return undefined;
  const pieces = [...words.matchAll(/[^;\s][^;]*/g)].map(({ 0: found, index }): Piece => {
    const lower = found.toLowerCase().replace(/\s+/g, ' ');
    return {
      text: text.slice(words.lastIndexOf(';', index) + 1, index + found.length),
      control: CONTROLS.find(([pattern]) => pattern.test(lower))?.[1],
      isolation: /isolation level (serializable|\w+ \w+)/.exec(lower)?.[1],
      readOnly: lower.includes(' read only'),
      chains: lower.includes(' and chain'),
    };
  });
  return pieces.some(({ control }) => control) ? pieces : undefined;
}

export function beginsOrEnds({ control }: Piece): boolean {
  return control !== undefined && control !== 'isolation';
}
