// A change is recorded by the WHEN clause of an AFTER trigger, which is evaluated as the row is
// written. The trigger itself would be queued until the statement ends, and by then the app's own
// triggers may have changed the row again. The clause is never true.
import type { Config, Part, Plan } from './plan';
import {
  ALL_SETTINGS,
  HOME,
  IS_OUR_TRIGGER,
  quoted,
  SAFE_PATH,
  TEXT_SETTINGS,
  type Routine,
} from './routine';

export const ACTION_SETTING = 'rdux.action';
const ACTION = `nullif(current_setting('${ACTION_SETTING}', true), '')::uuid`;

/** `part` is the table or partition that holds the row. Where there is one row, it is given twice. */
const PARAMETERS = 'part oid, verb text, o anyelement, n anyelement';

// Each setting costs every row some time, so a table's own function has only those that it needs.
const SETTINGS_BY_TYPE: [RegExp, string[]][] = [
  [/^(smallint|integer|bigint|numeric|boolean|uuid|text|character( varying)?|jsonb?)(\[])?$/, []],
  [/^(date|timestamp without time zone)(\[])?$/, [TEXT_SETTINGS.dates]],
  [/^timestamp with time zone(\[])?$/, [TEXT_SETTINGS.dates, TEXT_SETTINGS.zone]],
  [/^(real|double precision)(\[])?$/, [TEXT_SETTINGS.floats]],
  [/^bytea(\[])?$/, [TEXT_SETTINGS.bytes]],
  [/^/, Object.values(TEXT_SETTINGS)],
];

const VARIABLES = `action uuid := ${ACTION}; name text; holds boolean;
  old_key text; new_key text; old_row text; new_row text;`;

const refuseOutsideAction = `
  if action is null and current_setting('rdux.writes', true) is distinct from 'on' then
    raise exception 'Table % is captured strictly: it changes only in an action, or inside enableWrites', name;
  end if;`;

/** `set` gives the statement that puts a part of the plan into a variable. */
function recording(
  home: string,
  set: (variable: string, part: Part) => string,
  strictness: string,
): string {
  const insert = `${strictness} insert into ${home}.rdux_changes
    (table_name, row_key, other_key, type, before_row, after_row, action_id, created_at) values`;
  const change = (key: string, other: string, type: string): string =>
    `(name, ${key}, ${other}, ${type}, old_row, new_row, action, clock_timestamp())`;
  return `
    if verb = 'update' then
      ${set('holds', 'moves')}
      if holds then
        ${set('old_key', 'oldKey')} ${set('new_key', 'newKey')}
        ${set('old_row', 'oldRow')} ${set('new_row', 'movedRow')}
        ${insert} ${change('old_key', 'new_key', `'move_out'`)}, ${change('new_key', 'old_key', `'move_in'`)};
        return false;
      end if;
      ${set('holds', 'matters')}
      if not holds then return false; end if;
      ${set('new_key', 'newKey')} ${set('old_row', 'oldPart')} ${set('new_row', 'newPart')}
    elsif verb = 'insert' then
      ${set('new_key', 'newKey')} ${set('new_row', 'newRow')}
    else
      ${set('new_key', 'oldKey')} ${set('old_row', 'oldRow')}
    end if;
    ${insert} ${change('new_key', 'null', 'verb')};
    return false;`;
}

/** Every writer has to be allowed to call a recorder, so it believes only one who did write. */
const HAS_WRITTEN = `(pg_stat_get_xact_tuples_updated(part) > 0 or pg_stat_get_xact_tuples_inserted(part) > 0
  or pg_stat_get_xact_tuples_deleted(part) > 0 or not current_setting('track_counts')::boolean)`;

export interface Recorded {
  /** rdux's schema, and the table with its own, quoted. */
  home: string;
  table: string;
  isPartitioned: boolean;
  config: Config;
  plan: Plan;
  /** Of the plan. */
  digest: string;
}

/** A table's own function. It has the plan built in, and hands over once that no longer fits. */
export function createRecorder({
  home,
  table,
  isPartitioned,
  config,
  plan,
  digest,
}: Recorded): string {
  const settings = plan.types.flatMap(
    (type) => SETTINGS_BY_TYPE.find(([pattern]) => pattern.test(type))?.[1] ?? [],
  );
  // A statement that names the table is parsed again when the table changes, or it would go on
  // expecting the types that it first saw. The planner drops the condition.
  const set = (variable: string, part: Part): string =>
    `${variable} := case when ${quoted(table)}::regclass is not null then ${plan[part]} end;`;
  const given = `${quoted(JSON.stringify(config))}::jsonb`;
  const own = `${home}.rdux_table_of('${config.recorder}')`;
  const current = `${home}.rdux_plan(${own}, ${given})`;
  const isOwnRow = isPartitioned
    ? `pg_partition_root(part) = ${own} and pg_typeof(o) = to_regtype(part::regclass::text)`
    : `part = ${own} and pg_typeof(o) = ${home}.rdux_row_type(${own}) and pg_partition_root(part) is null`;
  const body = `
    declare ${VARIABLES}
    begin
      if ${home}.rdux_digest(${current}) = '${digest}' and ${isOwnRow} and ${HAS_WRITTEN} then
        name := ${plan.name};
        ${recording(home, set, config.strict ? refuseOutsideAction : '')}
      end if;
      return ${home}.rdux_record(part, verb, o, n, ${given}, ${own}, ${current});
    end`;
  return `create function ${home}.${config.recorder} (${PARAMETERS}) returns boolean
    language plpgsql security definer ${[SAFE_PATH, ...new Set(settings)].join(' ')} as ${quoted(body)}`;
}

/** For a partition that is added later. It has only its parent's triggers, which can't pass a row in WHEN. */
export function createQueuedRecorder(recorder: string): string {
  const body = `
    begin
      if tg_op = 'UPDATE' then perform ${recorder}(tg_relid, 'update', old, new);
      elsif tg_op = 'INSERT' then perform ${recorder}(tg_relid, 'insert', new, new);
      else perform ${recorder}(tg_relid, 'delete', old, old);
      end if;
      return null;
    end`;
  return `create function ${recorder}_queued () returns trigger
    language plpgsql security definer ${SAFE_PATH} as ${quoted(body)}`;
}

const lacksTrigger: Routine = {
  name: 'rdux_lacks_trigger',
  head: `(part oid, wanted name) returns boolean language plpgsql stable ${SAFE_PATH}`,
  body: 'begin return not exists (select from pg_trigger where tgrelid = part and tgname = wanted); end',
};

const tableOf: Routine = {
  name: 'rdux_table_of',
  head: `(recorder text) returns regclass language sql immutable ${SAFE_PATH}`,
  body: `select tgrelid::regclass from pg_trigger
    where tgname in (recorder || '_insert', recorder || '_update', recorder || '_delete')
      and tgparentid = 0 and ${IS_OUR_TRIGGER} limit 1`,
};

const rowType: Routine = {
  name: 'rdux_row_type',
  head: `(rel regclass) returns regtype language sql immutable strict ${SAFE_PATH}`,
  body: 'select to_regtype(rel::text)',
};

const digest: Routine = {
  name: 'rdux_digest',
  head: `(plan jsonb) returns text language sql immutable strict ${SAFE_PATH}`,
  body: `select encode(sha256(textsend(plan::text)), 'hex')`,
};

const never: Routine = {
  name: 'rdux_never',
  head: '() returns trigger language plpgsql',
  body: 'begin return null; end',
};

/** Whether a captured table has since become a partition of another, whose triggers record its rows. */
const isAdopted: Routine = {
  name: 'rdux_is_adopted',
  head: `(rel regclass) returns boolean language sql stable ${SAFE_PATH}`,
  body: `select exists (select from pg_trigger where tgrelid = rel and tgparentid <> 0
    and tgname like 'rdux_capture%' and ${IS_OUR_TRIGGER})`,
};

const dynamically = (variable: string, part: Part): string =>
  `execute 'select ' || (plan ->> '${part}') || ' from (select ($1).*) o, (select ($2).*) n' into ${variable} using o, n;`;

/** The slow way, for a table that has been altered since `captureTables`. It has its caller's rights. */
const record: Routine = {
  name: 'rdux_record',
  head: `(${PARAMETERS}, config jsonb, rel regclass, plan jsonb) returns boolean language plpgsql ${ALL_SETTINGS}`,
  body: `
    declare ${VARIABLES}
    begin
      if not ${HAS_WRITTEN} or pg_typeof(o) is distinct from to_regtype(part::regclass::text) then
        raise exception 'Only the triggers of % may record its changes', part::regclass;
      end if;
      rel := coalesce(rel, ${HOME}.rdux_table_of(config ->> 'recorder'));
      -- Its triggers may be newer than the snapshot.
      if rel is null and current_setting('transaction_isolation') not like 'read %' then
        rel := coalesce(pg_partition_root(part), part);
      end if;
      -- A partition may have been detached.
      if rel is null or (part <> rel and rel not in (select pg_partition_ancestors(part)))
        or (pg_partition_root(rel) <> rel and ${HOME}.rdux_is_adopted(rel))
      then
        return false;
      end if;
      plan := coalesce(plan, ${HOME}.rdux_plan(rel, config));
      name := ${HOME}.rdux_name(rel, config);
      ${recording(HOME, dynamically, `if (config ->> 'strict')::boolean then ${refuseOutsideAction} end if;`)}
    end`,
};

/** Records the rows as deleted. It also covers each partition that has no such trigger of its own. */
const truncate: Routine = {
  name: 'rdux_record_truncate',
  head: `() returns trigger language plpgsql security definer ${ALL_SETTINGS} set row_security = off`,
  body: `
    declare
      config jsonb := tg_argv[0];
      rel regclass := ${HOME}.rdux_table_of(config ->> 'recorder');
      action uuid := ${ACTION};
      name text; plan jsonb; part regclass;
    begin
      if current_setting('transaction_isolation') not like 'read %' then
        raise exception 'Table % is captured, and TRUNCATE would remove rows that this transaction does not see. Use DELETE, or READ COMMITTED', tg_table_name;
      end if;
      -- It may have been detached.
      if rel is null or (rel <> tg_relid and rel not in (select pg_partition_ancestors(tg_relid)))
        or ${HOME}.rdux_is_adopted(rel)
      then
        return null;
      end if;
      name := ${HOME}.rdux_name(rel, config);
      plan := ${HOME}.rdux_plan(rel, config);
      if (config ->> 'strict')::boolean then ${refuseOutsideAction} end if;
      for part in select tg_relid union select relid from pg_partition_tree(tg_relid) where isleaf
        and not exists (select from pg_trigger where tgrelid = relid and tgname = tg_name)
      loop
        execute format('insert into %s.rdux_changes (table_name, row_key, type, before_row, action_id, created_at)
          select $1, %s, ''delete'', %s, $2, clock_timestamp() from only %s o',
          $home$${HOME}$home$, plan ->> 'oldKey', plan ->> 'oldRow', part) using name, action;
      end loop;
      return null;
    end`,
};

export const recorderRoutines = [
  never,
  lacksTrigger,
  tableOf,
  rowType,
  digest,
  isAdopted,
  record,
  truncate,
];
