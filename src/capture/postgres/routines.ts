// The released `changes` migration is made of this text, and a database keeps what it was given until
// the next `captureTables`. So a routine keeps its name, parameters and result, and one of FIRST uses
// only what that migration makes. An edit that the runtime relies on needs a migration of its own.
import { PARTITION_WATCHER } from './new-partitions';
import { planRoutines } from './plan';
import { recorderRoutines, triggerRoutines } from './recorder-routines';
import { ALL_SETTINGS, createRoutines, type Routine } from './routine';
import { isSecret } from './secret-names';
import { succeed } from './succeed';
import { uncoveredRoutines } from './uncovered';

const textOf: Routine = {
  name: 'rdux_text',
  head: `(value anyelement) returns text language plpgsql stable strict ${ALL_SETTINGS}`,
  body: `begin return format('%s', value); end`,
};

const FIRST = [textOf, ...triggerRoutines, ...uncoveredRoutines, succeed];
const ROUTINES = [...FIRST, isSecret, ...planRoutines, ...recorderRoutines];

/** What an action or a reader may call while no table is captured. */
export const CREATE_FIRST_ROUTINES = createRoutines(FIRST);

export const CREATE_ROUTINES = createRoutines(ROUTINES);

export const RECORDER_NAME = 'rdux_capture_[0-9a-f]{12}(_queued)?';

/** Ends all capture, since the triggers go with their functions. */
export const DROP_ROUTINES = `do $drop$ declare routine regprocedure; begin
  for routine in select oid from pg_proc
    where proname ~ '^(${[RECORDER_NAME, PARTITION_WATCHER, ...ROUTINES.map(({ name }) => name)].join('|')})$'
      and pronamespace = (select relnamespace from pg_class where oid = 'rdux_changes'::regclass)
  loop
    execute format('drop routine %s cascade', routine);
  end loop;
end $drop$`;
