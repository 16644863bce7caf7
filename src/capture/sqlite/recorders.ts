// The triggers on the app's tables.
import { identifier, join, literal, NOTHING, raw, sql, type Sql } from '../../sql/sql';
import type { Trigger } from './catalog';
import {
  anyChanged,
  droppable,
  keyIn,
  NEW,
  OLD,
  updatedRow,
  wholeRow,
  type Design,
} from './images';
import { ACTION, noteWrite, NOW, settleWrite, type Verb } from './pending';
import { folded, unquoted, wordsOf } from './tokens';

const VERBS: Verb[] = ['insert', 'update', 'delete'];
const ROLL = 'rdux_capture_columns_';
const REFUSAL = 'is strict: it changes only inside an action, or inside enableWrites';

/** Those that run before a write, and those that run after it. */
export function recordersFor(design: Design): Trigger[] {
  const { name, columns } = design;
  const on = (time: string, verb: Verb, steps: Sql[]): Trigger =>
    trigger(`rdux_capture_${time}_${verb}_${name}`, raw(`${time} ${verb}`), name, NOTHING, steps);
  const roll = join(columns.map((column) => identifier(column.name)));
  return [
    ...VERBS.map((verb) => on('before', verb, noteWrite(design, verb))),
    // It never runs. SQLite renames the columns in it, and so tells which one became which.
    trigger(ROLL + name, sql`after update of ${roll}`, name, raw('when 0'), [raw('select 0')]),
    ...VERBS.map((verb) => on('after', verb, recording(design, verb))),
  ];
}

/** The table's name when its recorders were made, and what its columns of then are called now. */
export function readRoll(triggers: Trigger[]): { table: string; columns: string[] } | undefined {
  const roll = triggers.find(({ name }) => name.startsWith(ROLL));
  if (!roll) return undefined;
  const words = wordsOf(roll.sql);
  const listed = words.slice(words.indexOf('of') + 1, words.indexOf('on'));
  return {
    table: roll.name.slice(ROLL.length),
    columns: listed.filter((word) => word !== ',').map(unquoted),
  };
}

/** They note in an action's transaction that a write to `table` is one to these, which are not captured. */
export function witnessesFor(table: string, written: string[]): Trigger[] {
  if (written.length === 0) return [];
  const steps = written.map(literal).map(
    (name) => sql`insert into rdux_uncovered select ${name}
      where not exists (select 1 from rdux_uncovered where table_name = ${name})`,
  );
  const when = raw('when exists (select 1 from rdux_context)');
  return VERBS.map((verb) =>
    trigger(`rdux_witness_${verb}_${table}`, raw(`after ${verb}`), table, when, steps),
  );
}

/** With no time named, a trigger runs before. */
export function runsBefore({ sql: text }: Trigger): boolean {
  return folded(wordsOf(text.slice(0, 2000))[3] ?? '') !== 'after';
}

function recording(design: Design, verb: Verb): Sql[] {
  const record = (values: Sql): Sql =>
    sql`insert into rdux_changes (table_name, action_id, created_at, type, row_key, other_key, before_row, after_row)
      select ${literal(design.name)}, ${ACTION}, ${NOW}, ${values}`;
  const [oldKey, newKey] = [keyIn(design, OLD), keyIn(design, NEW)];
  if (verb !== 'update') {
    const values =
      verb === 'insert'
        ? sql`'insert', ${newKey}, null, null, ${droppable(design, [NEW], wholeRow(design, NEW))}`
        : sql`'delete', ${oldKey}, null, ${droppable(design, [OLD], wholeRow(design, OLD))}, null`;
    return [...refusal(design, raw('1')), record(values), ...settleWrite(design, verb, raw('1'))];
  }

  const { columns, key, ignore } = design;
  const moved = anyChanged(key);
  // A generated column changes with an ignored one that it is made of.
  const heeded = columns.filter(({ name, generated }) => !generated && !ignore.includes(name));
  const matters = droppable(design, [OLD, NEW], anyChanged(heeded));
  const movedOnce = raw('rdux_side.moved');
  return [
    ...refusal(design, matters),
    record(sql`case when not moved then 'update' when arriving then 'move_in' else 'move_out' end,
        case when arriving then ${newKey} else ${oldKey} end,
        case when not moved then null when arriving then ${oldKey} else ${newKey} end,
        ${updatedRow(design, OLD, movedOnce)}, ${updatedRow(design, NEW, movedOnce)}
      from (select 0 as arriving, ${moved} as moved where ${matters}
        union all select 1, 1 where ${moved}) as rdux_side`),
    ...settleWrite(design, verb, sql`case when ${moved} then 2 else ${matters} end`),
  ];
}

function refusal({ name, strict }: Design, matters: Sql): Sql[] {
  if (!strict) return [];
  return [
    sql`select raise(abort, ${literal(`Table ${name} ${REFUSAL}`)})
      where ${ACTION} is null and not exists (select 1 from rdux_write_permits) and ${matters}`,
  ];
}

/** In the very text that SQLite keeps of it. */
function trigger(name: string, event: Sql, table: string, when: Sql, steps: Sql[]): Trigger {
  const { text } = sql`CREATE TRIGGER ${identifier(name)} ${event} on ${identifier(table)} ${when}
  begin
    ${join(steps, ';\n    ')};
  end`;
  return { name, sql: text };
}
