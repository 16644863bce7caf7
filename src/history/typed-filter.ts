import { requireFilter } from '../sql/conditions';
import type { ActionFilter } from './actions';

export type TypedFilter = Partial<Record<string, string>>;

/** A reader's filter from text, as typed at the command line or into the dashboard. */
export function parseFilter(typed: TypedFilter): ActionFilter {
  const entries = Object.entries(typed).flatMap(([key, text = '']): [string, unknown][] =>
    text.trim() === '' ? [] : [[key, parseValue(key, text.trim())]],
  );
  return Object.fromEntries(entries);
}

function parseValue(key: string, text: string): unknown {
  switch (key) {
    case 'status':
      return text.split(/\s*,\s*/);
    case 'limit':
      return /^\d+$/.test(text) ? Number(text) : NaN;
    case 'stream':
      return jsonOrText(text);
    case 'resource':
      return parseResource(text);
    case 'payload':
    case 'meta':
    case 'data':
      return parseContainment(key, text);
    default:
      return text;
  }
}

export function parseResource(text: string): { type: string; id: string } {
  const [, type, id] = /^([^#]+)#(.+)$/s.exec(text) ?? /^([^:]+):(.+)$/s.exec(text) ?? [];
  requireFilter(type && id, 'resource', 'a type and an id, such as task#1');
  return { type, id };
}

/** `user.email=ada@example.com`, or JSON. */
function parseContainment(key: string, text: string): unknown {
  const expected = 'like title=Write or user.id=7, or a JSON object';
  if (/^[[{]/.test(text)) {
    const json = jsonOrText(text);
    requireFilter(typeof json === 'object', key, expected);
    return json;
  }
  const [, path, value = ''] = /^([^=]+?)\s*=\s*(.*)$/s.exec(text) ?? [];
  requireFilter(path, key, expected);
  return path
    .split('.')
    .reduceRight((inner: unknown, name) => ({ [name]: inner }), jsonOrText(value));
}

/** So `7` is a number, and `"7"` is text. */
function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
