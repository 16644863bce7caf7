// What all tables' recorders share.
import { LABEL_LENGTH } from '../layouts';
import type { Part } from './plan';
import {
  ACTION,
  HAS_WRITTEN,
  PARAMETERS,
  recording,
  refuseOutsideAction,
  VARIABLES,
  type Reading,
} from './recorder';
import { ALL_SETTINGS, HOME, IS_OUR_TRIGGER, SAFE_PATH, type Routine } from './routine';

const lacksTrigger: Routine = {
  name: 'rdux_lacks_trigger',
  head: `(part oid, wanted name) returns boolean language plpgsql stable ${SAFE_PATH}`,
  body: 'begin return not exists (select from pg_trigger where tgrelid = part and tgname = wanted); end',
};

const findTable: Routine = {
  name: 'rdux_find_table',
  head: `(config jsonb) returns regclass language sql volatile ${SAFE_PATH}`,
  body: `select coalesce(
    (select tgrelid::regclass from pg_trigger where tgparentid = 0 and ${IS_OUR_TRIGGER}
      and tgname = any (array(select (config ->> 'recorder') || verb from unnest('{_insert,_update,_delete}'::text[]) verb))
      limit 1),
    -- Its triggers may be newer than the snapshot.
    case when current_setting('transaction_isolation') not like 'read %' then to_regclass(config ->> 'table') end)`,
};

/** The table under its present name. Like `rdux_plan`, it is called once and kept in a plan. */
const tableOf: Routine = {
  name: 'rdux_table_of',
  head: `(config jsonb) returns regclass language plpgsql immutable ${SAFE_PATH}`,
  body: `begin return ${HOME}.rdux_find_table(config); end`,
};

const rowType: Routine = {
  name: 'rdux_row_type',
  head: `(rel regclass) returns regtype language sql immutable strict ${SAFE_PATH}`,
  body: 'select to_regtype(rel::text)',
};

// textsend would go by the client's encoding, which may lack a column's name.
const hashOf = (text: string): string =>
  `encode(sha256(convert_to(${text}, getdatabaseencoding())), 'hex')`;

const digest: Routine = {
  name: 'rdux_digest',
  head: `(plan jsonb) returns text language sql immutable strict ${SAFE_PATH}`,
  body: `select ${hashOf('plan::text')}`,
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

/** Does what `noteLayout` does, and gives the label. */
const noteLayout: Routine = {
  name: 'rdux_note_layout',
  head: `(layout text) returns text language plpgsql ${SAFE_PATH}`,
  body: `
    declare
      own text := left(${hashOf('layout')}, ${LABEL_LENGTH});
    begin
      insert into ${HOME}.rdux_layouts (label, columns) select own, layout
        where not exists (select from ${HOME}.rdux_layouts where label = own);
      return own;
    end`,
};

const dynamically = (variable: string, part: Part): string =>
  `execute 'select ' || (plan ->> '${part}') || ' from (select ($1).*) o, (select ($2).*) n' into ${variable} using o, n;`;

const STRICTNESS = `if (config ->> 'strict')::boolean then ${refuseOutsideAction('name')} end if;`;

const SLOWLY: Reading = {
  name: 'name',
  label: 'label',
  set: dynamically,
  when: (part) => `${dynamically('holds', part)} if holds then`,
  strictness: STRICTNESS,
};

/** The slow way, for a table that has been altered since `captureTables`. It has its caller's rights. */
const record: Routine = {
  name: 'rdux_record',
  head: `(${PARAMETERS}, config jsonb, rel regclass, plan jsonb) returns boolean language plpgsql ${ALL_SETTINGS}`,
  body: `
    declare name text; label text; holds boolean; ${VARIABLES}
    begin
      if not ${HAS_WRITTEN} or pg_typeof(o) is distinct from to_regtype(part::regclass::text) then
        raise exception 'Only the triggers of % may record its changes', part::regclass;
      end if;
      rel := coalesce(rel, ${HOME}.rdux_find_table(config));
      -- A partition may have been detached.
      if rel is null or (part <> rel and rel not in (select pg_partition_ancestors(part)))
        or (pg_partition_root(rel) <> rel and ${HOME}.rdux_is_adopted(rel))
      then
        return false;
      end if;
      plan := coalesce(plan, ${HOME}.rdux_plan(rel, config));
      name := plan ->> 'name';
      label := ${HOME}.rdux_note_layout(plan ->> 'layout');
      ${recording(HOME, SLOWLY)}
    end`,
};

/** Records the rows as deleted. It also covers each partition that has no such trigger of its own. */
const truncate: Routine = {
  name: 'rdux_record_truncate',
  head: `() returns trigger language plpgsql security definer ${ALL_SETTINGS} set row_security = off`,
  body: `
    declare
      config jsonb := tg_argv[0];
      rel regclass := ${HOME}.rdux_find_table(config);
      action uuid := ${ACTION};
      name text; plan jsonb; part regclass;
    begin
      -- It may have been detached.
      if rel is null or (rel <> tg_relid and rel not in (select pg_partition_ancestors(tg_relid)))
        or ${HOME}.rdux_is_adopted(rel)
      then
        return null;
      end if;
      if current_setting('transaction_isolation') not like 'read %' then
        raise exception 'Table % is captured, and TRUNCATE would remove rows that this transaction does not see. Use DELETE, or READ COMMITTED', tg_table_name;
      end if;
      plan := ${HOME}.rdux_plan(rel, config);
      name := plan ->> 'name';
      ${STRICTNESS}
      for part in select tg_relid union select relid from pg_partition_tree(tg_relid) where isleaf
        and not exists (select from pg_trigger where tgrelid = relid and tgname = tg_name)
      loop
        execute format('insert into %s.rdux_changes (table_name, row_key, type, before_row, layout, action_id, created_at)
          select $1, %s, ''delete'', %s, $2, $3, clock_timestamp() from only %s o',
          $home$${HOME}$home$, plan ->> 'oldKey', plan ->> 'oldRow', part)
          using name, ${HOME}.rdux_note_layout(plan ->> 'layout'), action;
      end loop;
      return null;
    end`,
};

export const triggerRoutines = [never, truncate];

export const recorderRoutines = [
  lacksTrigger,
  findTable,
  tableOf,
  rowType,
  digest,
  isAdopted,
  noteLayout,
  record,
];
