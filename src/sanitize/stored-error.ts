import { codeOf, isError, messageOf, RduxError } from '../errors';
import type { StoredError } from '../record';

// Beside the error itself.
const MOST_CAUSES = 10;
const LONGEST_CAUSE_IN_LINE = 300;

const STATEMENT = /^(?:select|insert|update|delete|with|replace) [^`]{0,200}`/i;

/** An error with its causes, and with `clean` applied to every text. */
export function storedError(thrown: unknown, clean: (text: string) => string): StoredError {
  const seen = new Set<unknown>([thrown]);
  const isNew = (cause: unknown): boolean =>
    cause !== undefined &&
    cause !== null &&
    seen.size <= MOST_CAUSES &&
    !seen.has(cause) &&
    !!seen.add(cause);

  /** `statements` gathers the SQL of the causes, which a wrapper's message often repeats. */
  const describe = (error: unknown, statements: string[]): StoredError => {
    const { name, message, code, cause, errors } = partsOf(error);
    const below = {
      ...(isNew(cause) && { cause: describe(cause, statements) }),
      ...(errors.length > 0 && {
        errors: errors.flatMap((one) => (isNew(one) ? describe(one, statements) : [])),
      }),
    };
    // Knex puts the statement first, with every value filled in: derived ones too, like a hash.
    const end =
      code.startsWith('SQLITE_') || STATEMENT.test(message) ? message.lastIndexOf(' - ') : -1;
    const own = end === -1 ? message : message.slice(end + 3);
    const text = statements.reduce((rest, statement) => rest.replaceAll(statement, ''), own);
    if (end !== -1) statements.push(message.slice(0, end + 3));
    // rdux acts on its own codes, and no secret is in them.
    const label = error instanceof RduxError ? String : clean;
    return {
      name: label(name),
      message: clean(text),
      ...(code && { code: label(code) }),
      ...below,
    };
  };
  return describe(thrown, []);
}

interface Parts {
  name: string;
  message: string;
  code: string;
  cause?: unknown;
  errors: unknown[];
}

/** A getter of the app's may throw. */
function read<T>(get: () => T, otherwise: T): T {
  try {
    return get();
  } catch {
    return otherwise;
  }
}

function partsOf(error: unknown): Parts {
  const fields = Object(error) as { cause?: unknown; errors?: unknown };
  const name = read(() => (isError(error) ? String(error.name) : 'Error'), 'Error');
  const errors = read(() => fields.errors, undefined);
  const some = Array.isArray(errors) ? (errors.slice(0, MOST_CAUSES) as unknown[]) : [];
  return {
    name,
    message: read(() => messageOf(error), ''),
    code: read(() => codeOf(error), ''),
    cause: read(() => fields.cause, undefined),
    // Other errors keep data under that name, such as the rows that failed a check.
    errors: name === 'AggregateError' ? some : some.filter(isError),
  };
}

/** All that is below an error, outermost first. */
export function causesOf({ cause, errors = [] }: StoredError): StoredError[] {
  return [...(cause ? [cause] : []), ...errors].flatMap((one) => [one, ...causesOf(one)]);
}

/** For a log line: the message, and those of its causes that it does not quote already. */
export function withCauses(error: StoredError): string {
  const messages = new Set(causesOf(error).map(({ message }) => message));
  const news = [...messages]
    .filter((message) => !error.message.includes(message))
    .map((message) => message.slice(0, LONGEST_CAUSE_IN_LINE).toWellFormed());
  return news.length === 0 ? error.message : `${error.message} (caused by: ${news.join('; ')})`;
}
