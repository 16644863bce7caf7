// PostgreSQL gives a new partition its parent's triggers for rows, but not the one for TRUNCATE.
// An event trigger hands that on. Only a superuser may make one, and without it `survey` reports the gap.
import { randomBytes } from 'node:crypto';
import { raw, type Sql } from '../../sql/sql';
import { quoted, SAFE_PATH } from './routine';

export const PARTITION_WATCHER = 'rdux_watch_partitions';

// It runs for everyone's CREATE and ALTER TABLE, so it has only their rights, and names no schema that might be renamed.
const BODY = `
  declare
    missing record;
  begin
    for missing in select distinct part.relid, t.tgname, t.tgfoid::regproc as routine,
        convert_from(btrim(t.tgargs, decode('00', 'hex')), 'SQL_ASCII') as argument
      from pg_event_trigger_ddl_commands() as command
        join pg_trigger t on t.tgrelid = pg_partition_root(command.objid)
        join pg_proc p on p.oid = t.tgfoid and p.proname = 'rdux_record_truncate'
        cross join pg_partition_tree(t.tgrelid) as part
      where command.classid = 'pg_class'::regclass and part.isleaf
        and not exists (select from pg_trigger where tgrelid = part.relid and tgname = t.tgname)
    loop
      begin
        execute format('create trigger %I before truncate on %s execute function %s(%L)',
          missing.tgname, missing.relid, missing.routine, missing.argument);
      exception when insufficient_privilege then
        raise warning 'A TRUNCATE of % will not be recorded until the next captureTables', missing.relid;
      end;
    end loop;
  end`;

/** `home` is rdux's schema, quoted. The function is made anew, so that no lesser role owns it. */
export function watchPartitions(home: string): Sql {
  const watcher = `${home}.${PARTITION_WATCHER}()`;
  const block = `begin
    drop function if exists ${watcher} cascade;
    create function ${watcher} returns event_trigger language plpgsql ${SAFE_PATH} as ${quoted(BODY)};
    create event trigger rdux_partitions_${randomBytes(6).toString('hex')} on ddl_command_end
      when tag in ('CREATE TABLE', 'ALTER TABLE') execute function ${watcher};
  exception when insufficient_privilege then null;
  end`;
  return raw(`do ${quoted(block)}`);
}
