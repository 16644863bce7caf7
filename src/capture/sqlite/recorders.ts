// The triggers on the app's tables.
import { allOf, identifier, join, literal, NOTHING, raw, sql, type Sql } from '../../sql/sql';
import { labelOf, layoutOf } from '../layouts';
import type { Trigger } from './catalog';
import {
  anyChanged,
  bothSides,
  cell,
  droppable,
  isHeeded,
  keyIn,
  NEW,
  OLD,
  wholeRow,
  type Design,
} from './images';
import {
  ACTION,
  DROP_STALE,
  LAST_ID,
  noted,
  noteInsert,
  noteRiskyUpdate,
  noteUpdate,
  NOW,
  recordReplacedByDeleted,
  settleWrite,
} from './pending';
import { folded, unquoted, wordsOf } from './tokens';

const VERBS = ['insert', 'update', 'delete'];
const ROLL = 'rdux_capture_columns_';
const REFUSAL = 'is strict: it changes only inside an action, or inside enableWrites';

const SIDES = raw(
  `substr(sides, 1, instr(sides, char(10)) - 1), substr(sides, instr(sides, char(10)) + 1)`,
);

/** The last fires first. SQLite compiles those `of` some columns only for an update that sets one. */
export function recordersFor(design: Design): Trigger[] {
  const { name, columns } = design;
  const on = (role: string, event: Sql, steps: Sql[], when = NOTHING): Trigger =>
    trigger(`rdux_capture_${role}_${name}`, event, name, when, steps);
  const all = join(columns.map((column) => identifier(column.name)));
  const risky = riskyColumns(design);
  return [
    on('preinsert', raw('before insert'), noteInsert(design)),
    on('prekey', sql`before update ${risky}`, noteRiskyUpdate(design)),
    on('preupdate', raw('before update'), [noteUpdate(design)]),
    on('delete', raw('before delete'), recordDelete(design)),
    on('insert', raw('after insert'), recordInsert(design)),
    on('key', sql`after update ${risky}`, recordRiskyUpdate(design)),
    on('update', raw('after update'), recordPlainUpdate(design)),
    // It never runs. SQLite renames the columns in it, and so tells which one became which.
    on('columns', sql`after update of ${all}`, [raw('select 0')], raw('when 0')),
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

/** Those by which a row can move, or replace another. */
function riskyColumns({ key, uniques, columns }: Design): Sql {
  const terms = uniques.flatMap((index) => index.terms);
  if (terms.some(({ column }) => column?.generated)) return NOTHING;
  const parts = [
    ...terms.map((term) => term.expression),
    ...uniques.flatMap((one) => one.where ?? []),
  ];
  const named = new Set(wordsOf(join(parts).text).map((word) => folded(unquoted(word))));
  const risky = columns.filter((column) => key.includes(column) || named.has(folded(column.name)));
  if (risky.some(({ generated }) => generated)) return NOTHING;
  return sql`of rowid, _rowid_, oid, ${join(risky.map(({ name }) => identifier(name)))}`;
}

function record({ name, columns }: Design, values: Sql): Sql {
  return sql`insert into rdux_changes (table_name, layout, action_id, created_at, id, type, row_key, other_key, before_row, after_row)
    select ${literal(name)}, ${literal(labelOf(layoutOf(columns)))}, ${ACTION}, ${NOW}, ${values}`;
}

function recordInsert(design: Design): Sql[] {
  const row = droppable(design, [NEW], wholeRow(design, NEW));
  return [
    ...refusal(design, raw('1')),
    record(design, sql`${LAST_ID} + 1, 'insert', ${keyIn(design, NEW)}, null, null, ${row}`),
    ...settleWrite(design, 'insert'),
  ];
}

/** Ours is the last BEFORE trigger, so nothing can skip the delete any more. An earlier one may have done it. */
function recordDelete(design: Design): Sql[] {
  const { name, key } = design;
  const row = droppable(design, [OLD], wholeRow(design, OLD));
  const same = key.map((column) => sql`${cell(raw('rdux_row'), column)} is ${cell(OLD, column)}`);
  return [
    ...refusal(design, raw('1')),
    // A note may hold a copy of the row.
    DROP_STALE,
    record(
      design,
      sql`${LAST_ID} + 1, 'delete', ${keyIn(design, OLD)}, null, ${row}, null
      where exists (select 1 from ${identifier(name)} as rdux_row where ${allOf(same)})`,
    ),
    recordReplacedByDeleted(design),
  ];
}

function recordPlainUpdate(design: Design): Sql[] {
  const heeded = design.columns.filter((column) => isHeeded(design, column));
  const ifPlain = (column: string): Sql =>
    noted(design, 'update', `iif(since is null, ${column}, null)`);
  return [
    ...refusal(design, droppable(design, [OLD, NEW], anyChanged(heeded))),
    record(
      design,
      sql`reserved, 'update', ${keyIn(design, OLD)}, null, ${SIDES}
      from (select ${ifPlain('reserved')} as reserved, ${bothSides(design)} as sides limit 1)
      where reserved is not null and sides is not null`,
    ),
    sql`delete from rdux_pending where id >= ${ifPlain('id')}`,
  ];
}

function recordRiskyUpdate(design: Design): Sql[] {
  const [oldKey, newKey] = [keyIn(design, OLD), keyIn(design, NEW)];
  const moved = anyChanged(design.key);
  return [
    record(
      design,
      sql`${LAST_ID} + 1 + arriving,
        case when not moved then 'update' when arriving then 'move_in' else 'move_out' end,
        iif(arriving, new_key, old_key), case when moved then iif(arriving, old_key, new_key) end, ${SIDES}
      from (select ${moved} as moved, ${oldKey} as old_key, ${newKey} as new_key, ${bothSides(design, moved)} as sides limit 1),
        (select 0 as arriving union all select 1)
      where sides is not null and (moved or not arriving)`,
    ),
    ...settleWrite(design, 'update'),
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
