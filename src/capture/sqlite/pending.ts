// Between a row's write and our AFTER trigger, cascades and other triggers may change it again, and
// `or replace` may have removed rows without firing anything. So our BEFORE trigger leaves a note in
// `rdux_pending`. A plain update's reserves an id for its change. That of a write that may replace rows
// is followed by those that are in its way, and the AFTER trigger settles it.
import { allOf, identifier, join, literal, NOTHING, raw, sql, type Sql } from '../../sql/sql';
import type { Column } from '../../tables/columns';
import { labelOf, layoutOf } from '../layouts';
import { cell, droppable, keyIn, NEW, OLD, rowKey, wholeRow, type Design } from './images';
import { expressionOf, type Shape, type UniqueIndex } from './shape';
import { asHeldBy } from './text';
import { tokensOf, unquoted } from './tokens';

type Verb = 'insert' | 'update';

/** It stands still during a statement. */
export const NOW = raw(`strftime('%Y-%m-%dT%H:%M:%fZ', 'now')`);
export const ACTION = raw('(select action_id from rdux_context)');

const INNER = raw('rdux_inner');
const PLACES = ['place1', 'place2', 'place3', 'place4'];
const LAST_CHANGE = raw('coalesce((select max(id) from rdux_changes), 0)');

/** The highest id that has been used or reserved. */
export const LAST_ID = sql`max(${LAST_CHANGE},
  coalesce((select seq from sqlite_sequence where name = 'rdux_changes'), 0),
  coalesce((select reserved from rdux_pending where tag is not null order by id desc limit 1), 0))`;

// No constraints: the app's `or ignore` and `or replace` apply to its triggers' statements too.
export const PENDING_TABLE = raw(`create table if not exists rdux_pending (
  id integer primary key, made_at, table_name, layout, tag, reserved, since, row_key, old_key, own, until,
  note, image, remains, ${PLACES.join(', ')})`);

const OWN_FIRST = raw('new.until - new.own + 1');
const countOf = (key: string, types: string): Sql =>
  raw(`(select count(*) from rdux_changes where table_name = new.table_name and row_key = ${key}
    and id > new.since and id <= new.until - new.own and type in (${types}))`);

// It was there, and every coming and going since is counted, but for one that no trigger saw.
const WENT_UNSEEN = sql`1 + (gone.row_key = new.row_key) + ${countOf('gone.row_key', `'insert', 'move_in'`)}
  - ${countOf('gone.row_key', `'delete', 'move_out'`)} > gone.remains`;

// With `recursive_triggers`, the delete of the row that had the key is recorded, and came first.
const WRITTEN_AFTER = sql`coalesce((select (select min(id) from rdux_changes
    where table_name = new.table_name and row_key = new.row_key and id > new.since and type = 'delete')
  from rdux_pending as gone
  where gone.id > new.id and note = new.id and gone.row_key = new.row_key and not (${WENT_UNSEEN})), new.since)`;

// One replaced row's going can update another, by `on delete set null`. Where that one had the write's
// key, such an update is told from one of the new row by what it started from.
const IS_OF_REPLACED = raw(`(type = 'update' and row_key = new.row_key
  and (select count(distinct row_key = new.row_key) from rdux_pending where id > new.id and note = new.id) = 2
  and exists (select 1 from json_each(before_row) as was
    join json_each((select after_row from rdux_changes where id = new.until)) as written using (key)
    where was.type in ('text', 'array') and was.value is not written.value))`);

const UPDATES_OF_REPLACED = raw(`change.table_name = new.table_name and change.type = 'update'
  and change.row_key = rdux_pending.row_key and change.id > new.since
  and change.id < (select since from rdux_pending as write where write.id = new.id)`);

/** Of what `json_each` gives. The type of a null or a boolean is its JSON. */
const jsonOf = (entry: string): Sql =>
  raw(`case when ${entry}.type = 'text' then json_quote(${entry}.value)
    when ${entry}.type = 'array' then ${entry}.value else ${entry}.type end`);

const UPDATED_IMAGE = sql`(select '{' || group_concat(json_quote(held.key) || ':' || coalesce(
    (select ${jsonOf('later')} from rdux_changes as change, json_each(change.after_row) as later
      where ${UPDATES_OF_REPLACED} and later.key = held.key order by change.id desc limit 1),
    ${jsonOf('held')})) || '}' from json_each(image) as held)`;

const FIELDS = raw(
  'table_name, row_key, other_key, type, before_row, after_row, layout, action_id, created_at',
);

/** Records the replaced rows, then the write's own changes, then all from the row's next change on. */
export const SETTLE_TRIGGER = sql`create trigger if not exists rdux_settle after update of until on rdux_pending
  when new.until - new.own > new.since or exists (select 1 from rdux_pending where id > new.id)
  begin
    update rdux_pending set since = coalesce((select min(id) from rdux_changes
        where table_name = new.table_name and row_key in (new.row_key, new.old_key)
          and id > ${WRITTEN_AFTER} and id < ${OWN_FIRST} and not ${IS_OF_REPLACED}), ${OWN_FIRST})
      where id = new.id;
    update rdux_pending set image = ${UPDATED_IMAGE} where id > new.id and note = new.id
      and exists (select 1 from rdux_changes as change where ${UPDATES_OF_REPLACED});
    insert into rdux_changes (${FIELDS})
      select new.table_name, gone.row_key, null, 'delete', image, null, new.layout, ${ACTION}, ${NOW}
      from rdux_pending as gone where gone.id > new.id and note = new.id and ${WENT_UNSEEN};
    update rdux_pending set since = null
      where id = new.id and since = ${OWN_FIRST} and new.until = ${LAST_CHANGE};
    insert into rdux_changes (${FIELDS}) select ${FIELDS} from rdux_changes
      where id between (select since from rdux_pending where id = new.id) and new.until
      order by id < ${OWN_FIRST}, id;
    delete from rdux_changes
      where id between (select since from rdux_pending where id = new.id) and new.until;
  end`;

// A write that is skipped, as by `or ignore`, leaves its note behind. Only the oldest is looked at
// unless it is stale, since a large upsert has one for each of its rows.
export const DROP_STALE = sql`delete from rdux_pending where id <= case
  when (select made_at from rdux_pending order by id limit 1) <> ${NOW}
  then (select id from rdux_pending where made_at <> ${NOW} order by id desc limit 1) end`;

export function noteInsert(design: Design): Sql[] {
  const tag = tagOf(
    design,
    'insert',
    rowKey(design, (one) => incoming(design, one)),
  );
  return [
    DROP_STALE,
    sql`insert into rdux_pending (made_at, tag, reserved, since) values (${NOW}, ${tag}, ${LAST_ID}, ${LAST_CHANGE})`,
    noteObstacles(design, 'insert'),
  ];
}

export function noteUpdate(design: Design): Sql {
  return sql`insert into rdux_pending (made_at, tag, reserved) values (${NOW}, ${updateTag(design)}, ${LAST_ID} + 1)`;
}

/** Follows `noteUpdate` where the update sets a column that is part of a key or a unique index. */
export function noteRiskyUpdate(design: Design): Sql[] {
  return [
    sql`update rdux_pending set since = ${LAST_CHANGE} where id = (select max(id) from rdux_pending)`,
    noteObstacles(design, 'update'),
  ];
}

/** An expression: a column of the write's note. */
export function noted(design: Design, verb: Verb, column: string): Sql {
  const tags = [verb === 'insert' ? tagOf(design, verb, keyIn(design, NEW)) : updateTag(design)];
  // Before an insert, a rowid that is yet to be chosen reads as -1.
  if (verb === 'insert' && design.keyIsRowid)
    tags.push(
      tagOf(
        design,
        verb,
        rowKey(design, () => raw('-1')),
      ),
    );
  return sql`(select ${raw(column)} from rdux_pending where tag in (${join(tags)}) order by id desc limit 1)`;
}

/** The last steps of an AFTER trigger that has just recorded the write's own changes. */
export function settleWrite(design: Design, verb: Verb): Sql[] {
  const note = noted(design, verb, 'id');
  const oldKey = verb === 'update' ? keyIn(design, OLD) : raw('null');
  return [
    // Within a trigger, `changes()` tells of its last statement.
    sql`update rdux_pending set own = changes(), table_name = ${literal(design.name)},
      layout = ${literal(labelOf(layoutOf(design.columns)))},
      row_key = ${keyIn(design, NEW)}, old_key = ${oldKey} where id = ${note}`,
    sql`update rdux_pending set remains = ${stillThere(design)} where id > ${note}`,
    sql`update rdux_pending set until = ${LAST_CHANGE} where id = ${note}`,
    sql`delete from rdux_pending where id >= ${note}`,
  ];
}

/** For a delete trigger: an update never settles if a row that it replaces takes its own row along. */
export function recordReplacedByDeleted(design: Design): Sql {
  const name = literal(design.name);
  return sql`insert into rdux_changes (${FIELDS})
    select ${name}, rdux_pending.row_key, null, 'delete', rdux_pending.image, null,
      ${literal(labelOf(layoutOf(design.columns)))}, ${ACTION}, ${NOW}
    from rdux_pending as write cross join rdux_pending
    where write.id = ${noted(design, 'update', 'id')} and rdux_pending.id > write.id
      and rdux_pending.note = write.id and not ${stillThere(design)}
      and not exists (select 1 from rdux_changes where table_name = ${name}
        and row_key = rdux_pending.row_key and id > write.since and type in ('delete', 'move_out'))`;
}

/** Of the row that `rdux_pending` has a copy of. */
function stillThere(design: Design): Sql {
  const row = raw('rdux_row');
  const atPlace = placesOf(design).map(
    ({ column, place }) => sql`${cell(row, column)} is rdux_pending.${place}`,
  );
  return sql`exists (select 1 from ${identifier(design.name)} as ${row}
    where ${allOf(atPlace)} and ${keyIn(design, row)} = rdux_pending.row_key)`;
}

/** Every row that the write may replace. One too many does no harm, since it will remain. */
function noteObstacles(design: Design, verb: Verb): Sql {
  const { name, rowid, key, uniques } = design;
  const row = raw('rdux_row');
  const identity = rowid === undefined ? key : [{ name: rowid }];
  const isRow = (valueOf: (column: { name: string }) => Sql, operator: string): Sql =>
    sql`(${allOf(identity.map((one) => sql`${cell(row, one)} ${raw(operator)} ${valueOf(one)}`))})`;
  const clashes = uniques.map((index) => isRow((one) => clashing(design, index, one), '='));
  if (rowid !== undefined || design.keyIsRowid) clashes.push(isRow((one) => cell(NEW, one), '='));
  const notItself =
    verb === 'update'
      ? sql`and not ${isRow((one) => sql`${cell(OLD, one)} collate binary`, 'is')}`
      : NOTHING;
  const places = placesOf(design);
  const image = sql`(select ${wholeRow(design, INNER)} from ${identifier(name)} as ${INNER}
    where ${isRow((one) => cell(INNER, one), '=')})`;
  return sql`insert into rdux_pending (made_at, note, row_key, image, ${join(places.map(({ place }) => place))})
    select ${NOW}, (select id from rdux_pending where tag is not null order by id desc limit 1),
      ${keyIn(design, row)}, ${droppable(design, [INNER], image)}, ${join(places.map(({ column }) => cell(row, column)))}
    from ${identifier(name)} as ${row} where (${join(clashes, ' or ')}) ${notItself}`;
}

/** A column of the one row that has the new row's values in this index. */
function clashing(shape: Shape, { terms, where }: UniqueIndex, wanted: { name: string }): Sql {
  const table = identifier(shape.name);
  const newRow = (): Sql =>
    join(shape.columns.map((one) => sql`${incoming(shape, one)} as ${identifier(one.name)}`));
  const same = terms.map(({ expression, column, collation }) => {
    // Before an update, a generated column is right only if the trigger names those that it is made of.
    const value =
      column && !column.generated
        ? incoming(shape, column)
        : sql`(select ${expression} from (select ${newRow()}))`;
    return sql`${expression} collate ${identifier(collation)} = ${value}`;
  });
  const found = sql`(select ${identifier(wanted.name)} from ${table} as ${INNER} where ${allOf(where ? [...same, where] : same)})`;
  return droppable(shape, [NEW], found);
}

/** `or replace` puts a column's default in place of a null that it can't hold. */
function incoming({ notNull, keyIsRowid, key }: Shape, column: Column): Sql {
  const { name, defaultSql } = column;
  if (defaultSql === null || !notNull.has(name) || (keyIsRowid && key.includes(column)))
    return cell(NEW, column);
  const tokens = tokensOf(defaultSql);
  // A bare word there is a string.
  const isWord = /^(?!(null|true|false|current_\w+)$)([a-z_]\w*|`.*`|\[.*\])$/i.test(defaultSql);
  const fallback = isWord ? literal(unquoted(defaultSql)) : expressionOf(tokens, []);
  return sql`coalesce(${cell(NEW, column)}, ${asHeldBy(column, fallback)})`;
}

function updateTag(shape: Shape): Sql {
  const { rowid } = shape;
  return tagOf(
    shape,
    'update',
    rowid === undefined ? keyIn(shape, OLD) : cell(OLD, { name: rowid }),
  );
}

function tagOf({ name }: Shape, verb: Verb, row: Sql): Sql {
  return sql`${literal(`${verb} ${name} `)} || ${row}`;
}

/** Enough of the key to find a row again quickly. */
function placesOf({ key }: Shape): { column: Column; place: Sql }[] {
  return key
    .slice(0, PLACES.length)
    .map((column, at) => ({ column, place: raw(PLACES[at] ?? '') }));
}
