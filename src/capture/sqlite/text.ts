// A value as tagged text: `i` an integer, `r` a real, `t` text, `x` a blob in hex, `j` text with a
// NUL as a JSON string, and in a key `p` a real as a whole number and a power of two.
// Triggers run in whichever SQLite opens the file, so this uses nothing that older ones lack.
import { join, literal, raw, sql, type Sql } from '../../sql/sql';
import type { Column } from '../../tables/columns';

/** `quote` gives too few digits for some reals in older versions. */
export function storedText(value: Sql): Sql {
  return tagged(value, sql`printf('r%!.18g', ${value})`);
}

/** Versions print a real differently, and a row's key must have one text in all of them. */
function keyText(column: Column, value: Sql): Sql {
  if (affinityOf(column) === 'text') return storedText(value);
  return tagged(
    value,
    sql`case when abs(${value}) = 9e999 then printf('r%g', ${value}) else (
      with recursive rdux_scaled (whole, power) as (select ${value}, 0 union all
        select case when abs(whole) > 9007199254740992 then whole / 2 else whole * 2 end,
          case when abs(whole) > 9007199254740992 then power + 1 else power - 1 end
        from rdux_scaled where abs(whole) > 9007199254740992 or whole <> cast(whole as integer))
      select 'p' || cast(whole as integer) || ' ' || power from rdux_scaled
      order by abs(power) desc limit 1) end`,
  );
}

function tagged(value: Sql, real: Sql): Sql {
  return sql`case typeof(${value}) when 'integer' then 'i' || ${value} when 'real' then ${real}
    when 'text' then case when instr(${value}, char(0)) then 'j' || json_quote('' || ${value}) else 't' || ${value} end
    when 'blob' then 'x' || hex(${value}) end`;
}

export function toCodecText(stored: string): string {
  const rest = stored.slice(1);
  switch (stored[0]) {
    case 'r':
      return `r${Number(rest.replace(/Inf$/, 'Infinity'))}`;
    case 'p': {
      const [whole, power] = rest.split(' ');
      return `r${Number(whole) * 2 ** Number(power)}`;
    }
    case 'x':
      return `b${Buffer.from(rest, 'hex').toString('base64')}`;
    case 'j':
      return `z${Buffer.from(JSON.parse(rest) as string).toString('base64')}`;
    default:
      return stored;
  }
}

export function rowKeyText(key: readonly { column: Column; value: Sql }[]): Sql {
  const members = key.map(({ column, value }, at) => {
    const name = literal(`${at === 0 ? '{' : ','}${JSON.stringify(column.name)}:`);
    return sql`${name} || json_quote(${keyText(column, value)})`;
  });
  return sql`(${join(members, ' || ')} || '}')`;
}

/** What the column would make of a value. A driver may bind 7 as a real, and a URL has it as text. */
export function asHeldBy(column: Column, value: Sql): Sql {
  const ifSameAs = (type: string): Sql =>
    sql`when cast(${value} as ${raw(type)}) = +(${value}) then cast(${value} as ${raw(type)})`;
  switch (affinityOf(column)) {
    case 'numeric':
      return sql`(case ${ifSameAs('integer')} ${ifSameAs('real')} else ${value} end)`;
    case 'real':
      return sql`(case ${ifSameAs('real')} else ${value} end)`;
    case 'text':
      return sql`(case when typeof(${value}) in ('text', 'blob') then ${value}
        when cast(${value} as integer) = ${value} then '' || cast(${value} as integer) else '' || ${value} end)`;
    default:
      return sql`(${value})`;
  }
}

function affinityOf({ type }: Column): 'numeric' | 'real' | 'text' | 'none' {
  if (/int/i.test(type)) return 'numeric';
  if (/char|clob|text/i.test(type)) return 'text';
  if (/blob|^(any)?$/i.test(type)) return 'none';
  return /real|floa|doub/i.test(type) ? 'real' : 'numeric';
}
