// The filter's rules inside the database, for a column that is added after `captureTables`.
import * as rules from '../../sanitize/secret-keys';
import { quoted, SAFE_PATH, type Routine } from './routine';

const anyOf = (...sets: ReadonlySet<string>[]): string =>
  `(?:${sets.flatMap((set) => [...set]).join('|')})`;

// What is not ASCII is hidden anyway, and the database's encoding may not have it.
const ascii = (choices: string): string => quoted(choices.replace(/\|[a-z]*[^ -~][^|)]*/g, ''));

const ACCOUNT = rules.ACCOUNT.source.slice(1, -1);
const TOKEN_COUNT = `^ (?:(?:(?:${anyOf(rules.BEFORE_TOKEN)}|prompt|completion|input|output|cached) )*tokens(?: used)?|${anyOf(rules.BEFORE_TOKEN)} token|token ${anyOf(rules.AFTER_TOKEN)}) $`;

/** Hides at least what `isSecretColumn` does. `kind` is a `Column`'s. */
export const isSecret: Routine = {
  name: 'rdux_is_secret',
  head: `(given text, kind text) returns boolean language plpgsql immutable ${SAFE_PATH}`,
  body: `
    declare
      bytes text collate "C" := given;
      words text := ' ' || btrim(regexp_replace(lower(regexp_replace(bytes,
        '(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])', ' ', 'g')), '[^a-z]+', ' ', 'g')) || ' ';
      flat text := regexp_replace(lower(bytes), '[^a-z0-9]', '', 'g');
    begin
      if kind in ('boolean', 'time', 'date') then return false; end if;
      if bytes ~ '[^ -~]' then return true; end if;
      if words ~ ${quoted(` ${anyOf(rules.SECRET_WORDS)} `)}
        or regexp_replace(regexp_replace(lower(bytes), ${quoted(rules.HARMLESS.source)}, '', 'g'),
          '[^a-z0-9]', '', 'g') ~ ${quoted(rules.SECRET_PART.source)}
      then
        return kind <> 'number' or words !~ ${quoted(` (?:${anyOf(rules.MEASURES)}|expires in) $|${TOKEN_COUNT}`)};
      end if;
      return flat ~ ${ascii(rules.FOREIGN_PART.source)}
        or words ~ ${ascii(` ${anyOf(rules.FOREIGN_WORDS)} `)}
        or words ~ ${quoted(` (?:${anyOf(rules.SHORT_FORMS)}|(?:${ACCOUNT}|${anyOf(rules.KIND_OF_PASS)})?pass) (?:${anyOf(rules.AFTER_PASSWORD)} )*$`)}
        or flat ~ ${quoted(rules.ONE_TIME.source)}
        or (kind <> 'number' and flat ~ ${quoted(rules.SESSION.source)});
    end`,
};
