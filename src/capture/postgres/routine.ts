// Capture's functions inside PostgreSQL. They run with their owner's rights, so they trust no
// search path but `pg_catalog`, and name what is rdux's with its schema.
import { literal } from '../../sql/sql';

/** In a shared routine's text, stands for the schema that has rdux's tables. */
export const HOME = '@rdux@';

/** Of a row of `pg_trigger`: it is not another installation's. */
export const IS_OUR_TRIGGER = `(select pronamespace from pg_proc where oid = tgfoid) = $home$${HOME}$home$::regnamespace`;

export const SAFE_PATH = 'set search_path = pg_catalog, pg_temp';

/** What a type's text depends on, fixed. */
export const TEXT_SETTINGS = {
  zone: `set timezone = 'UTC'`,
  dates: `set datestyle = 'ISO, YMD'`,
  intervals: `set intervalstyle = 'postgres'`,
  floats: 'set extra_float_digits = 3',
  bytes: `set bytea_output = 'hex'`,
};

export const ALL_SETTINGS = [SAFE_PATH, ...Object.values(TEXT_SETTINGS)].join(' ');

/** Types whose text is the same in any session, and is what a cast to text gives. */
export const STEADY_TYPE =
  /^(smallint|integer|bigint|uuid|text|character varying|numeric|jsonb?)([(].*[)])?$/;

/** One function that all captured tables share. */
export interface Routine {
  name: string;
  /** A `call` is not planned, and so costs less than a `select` of a function. */
  isProcedure?: boolean;
  /** From its parameters to its settings. */
  head: string;
  body: string;
}

/** A string constant that means the same whatever `standard_conforming_strings` is. */
export function quoted(text: string): string {
  return `E${literal(text.replaceAll('\\', '\\\\')).text}`;
}

/** A statement that creates them beside `rdux_changes`, for every role to use. */
export function createRoutines(routines: readonly Routine[]): string {
  const text = routines
    .map(
      ({ name, isProcedure, head, body }) =>
        `create or replace ${isProcedure ? 'procedure' : 'function'} ${HOME}.${name} ${head} as $body$${body}$body$;
        grant execute on routine ${HOME}.${name} to public;`,
    )
    .join('\n');
  return `do $create$ begin
    execute replace($routines$${text}$routines$, '${HOME}',
      (select relnamespace::regnamespace::text from pg_class where oid = 'rdux_changes'::regclass));
  end $create$`;
}
