// The commonest record of a marked action's success. A procedure keeps its plan, where a statement
// is planned each time, and that pays for much of what capture costs.
import { UNCHANGED } from '../../drivers/pg';
import { HOME, type Routine } from './routine';

export const succeed: Routine = {
  name: 'rdux_succeed',
  isProcedure: true,
  head: '(action uuid, outcome jsonb, finished timestamptz, mark jsonb) language plpgsql',
  // An upsert always goes by the key, where an update might keep a plan from when the table was small.
  body: `
    declare
      uncovered jsonb := ${HOME}.rdux_uncovered();
      became text;
    begin
      insert into ${HOME}.rdux_actions as own (id, name, status, payload_sanitized, meta, created_at)
        values (action, '', 'missing', false, '{}', finished)
      on conflict (id) do update set status = 'ok', result = outcome, finished_at = finished,
        capture = case when uncovered = '[]' then mark else mark || jsonb_build_object('uncovered', uncovered) end,
        commit_order = nextval($home$${HOME}.rdux_commit_order$home$)
      where own.status = 'running' returning own.status into became;
      if became is distinct from 'ok' then
        raise 'Action % is not running', action using errcode = '${UNCHANGED}';
      end if;
    end`,
};
