// A change is recorded by the WHEN clause of an AFTER trigger, which is evaluated as the row is
// written. The trigger itself would be queued until the statement ends, and by then the app's own
// triggers may have changed the row again. The clause is never true.
import { POSTGRES_BY_EVENT } from '../../tables/protection';
import { labelOf, type Layout } from '../layouts';
import type { Config, Part, Plan } from './plan';
import { quoted, SAFE_PATH, TEXT_SETTINGS } from './routine';

export const ACTION_SETTING = 'rdux.action';
export const ACTION = `nullif(current_setting('${ACTION_SETTING}', true), '')::uuid`;

/** `part` is the table or partition that holds the row. Where there is one row, it is given twice. */
export const PARAMETERS = 'part oid, verb text, o anyelement, n anyelement';

// Each setting costs every row some time, so a table's own function has only those that it needs.
const SETTINGS_BY_TYPE: [RegExp, string[]][] = [
  [/^(smallint|integer|bigint|numeric|boolean|uuid|text|character( varying)?|jsonb?)(\[])?$/, []],
  [/^(date|timestamp with(out)? time zone)$/, []],
  [/^(date|timestamp without time zone)\[]$/, [TEXT_SETTINGS.dates]],
  [/^timestamp with time zone\[]$/, [TEXT_SETTINGS.dates, TEXT_SETTINGS.zone]],
  [/^(real|double precision)(\[])?$/, [TEXT_SETTINGS.floats]],
  [/^bytea(\[])?$/, [TEXT_SETTINGS.bytes]],
  [/^/, Object.values(TEXT_SETTINGS)],
];

export const VARIABLES = 'old_key text; new_key text; old_row text; new_row text;';

export const refuseOutsideAction = (name: string): string => `
  if ${ACTION} is null and current_setting('rdux.writes', true) is distinct from 'on'
    and current_setting('rdux.emitting', true) is distinct from 'on' and not (${POSTGRES_BY_EVENT})
  then
    raise exception 'Table % is captured strictly: it changes only in an action, or inside enableWrites', ${name};
  end if;`;

/** How a recorder comes by what it stores. Each expression costs every transaction some time, so they are few. */
export interface Reading {
  /** Expressions for the table's name and its layout's label. */
  name: string;
  label: string;
  /** The statement that puts a part of the plan into a variable. */
  set: (variable: string, part: Part) => string;
  /** Begins a block that runs where a part of the plan is true. */
  when: (part: Part) => string;
  /** Runs before a change is stored. */
  strictness: string;
}

export function recording(home: string, { name, label, set, when, strictness }: Reading): string {
  const insert = `${strictness} insert into ${home}.rdux_changes
    (table_name, row_key, other_key, type, before_row, after_row, layout, action_id, created_at) values`;
  const change = (key: string, other: string, type: string): string =>
    `(${name}, ${key}, ${other}, ${type}, old_row, new_row, ${label}, ${ACTION}, clock_timestamp())`;
  return `
    if verb = 'update' then
      ${when('moves')}
        ${set('old_key', 'oldKey')} ${set('new_key', 'newKey')}
        ${set('old_row', 'oldRow')} ${set('new_row', 'movedRow')}
        ${insert} ${change('old_key', 'new_key', `'move_out'`)}, ${change('new_key', 'old_key', `'move_in'`)};
        return false;
      end if;
      ${when('matters')}
        ${set('new_key', 'newKey')} ${set('old_row', 'oldPart')} ${set('new_row', 'newPart')}
      else
        return false;
      end if;
    elsif verb = 'insert' then
      ${set('new_key', 'newKey')} ${set('new_row', 'newRow')}
    else
      ${set('new_key', 'oldKey')} ${set('old_row', 'oldRow')}
    end if;
    ${insert} ${change('new_key', 'null', 'verb')};
    return false;`;
}

/** Every writer has to be allowed to call a recorder, so it believes only one who did write. */
export const HAS_WRITTEN = `(pg_stat_get_xact_tuples_updated(part) > 0 or pg_stat_get_xact_tuples_inserted(part) > 0
  or pg_stat_get_xact_tuples_deleted(part) > 0 or not current_setting('track_counts')::boolean)`;

export interface Recorded {
  /** rdux's schema, quoted. */
  home: string;
  isPartitioned: boolean;
  config: Config;
  plan: Plan;
  /** Of the plan. */
  digest: string;
  layout: Layout;
}

/** A table's own function. It has the plan built in, and hands over once that no longer fits. */
export function createRecorder(recorded: Recorded): string {
  const { home, isPartitioned, config, plan, digest, layout } = recorded;
  const settings = (JSON.parse(plan.layout) as Layout).flatMap(
    ([, type]) => SETTINGS_BY_TYPE.find(([pattern]) => pattern.test(type))?.[1] ?? [],
  );
  // A statement that names the table is parsed again when the table changes, or it would go on
  // expecting the types that it first saw. The planner drops the condition.
  const valueOf = (part: Part): string =>
    `(case when ${quoted(config.table)}::regclass is not null then ${plan[part]} end)`;
  const name = quoted(plan.name);
  const reading: Reading = {
    name,
    label: quoted(labelOf(layout)),
    set: (variable, part) => `${variable} := ${valueOf(part)};`,
    when: (part) => `if ${valueOf(part)} then`,
    strictness: config.strict ? refuseOutsideAction(name) : '',
  };
  const given = `${quoted(JSON.stringify(config))}::jsonb`;
  const own = `${home}.rdux_table_of(${given})`;
  const current = `${home}.rdux_plan(${own}, ${given})`;
  const isOwnRow = isPartitioned
    ? `pg_partition_root(part) = ${own} and pg_typeof(o) = to_regtype(part::regclass::text)`
    : `part = ${own} and pg_typeof(o) = ${home}.rdux_row_type(${own}) and pg_partition_root(part) is null`;
  const body = `
    declare ${VARIABLES}
    begin
      if ${home}.rdux_digest(${current}) = '${digest}' and ${isOwnRow} and ${HAS_WRITTEN} then
        ${recording(home, reading)}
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
