// The commonest record of a marked action's success. A procedure keeps its plan, where a statement
// is planned each time, and that pays for much of what capture costs.
import { UNCHANGED } from '../../drivers/pg';
import { HOME, type Routine } from './routine';

export const succeed: Routine = {
  name: 'rdux_succeed',
  isProcedure: true,
  // A plan that was made while the table was small has to serve when it is large.
  head: `(action uuid, outcome jsonb, finished timestamptz, mark jsonb)
    language plpgsql set enable_seqscan = off set jit = off`,
  body: `
    declare
      uncovered jsonb := ${HOME}.rdux_uncovered();
    begin
      if uncovered <> '[]' then mark := mark || jsonb_build_object('uncovered', uncovered); end if;
      update ${HOME}.rdux_actions set status = 'ok', result = outcome, finished_at = finished, capture = mark,
        commit_order = nextval($home$${HOME}.rdux_commit_order$home$)
      -- Written so that only the primary key can serve it.
      where id = action and status is not distinct from 'running';
      if not found then raise 'Action % is not running', action using errcode = '${UNCHANGED}'; end if;
    end`,
};
