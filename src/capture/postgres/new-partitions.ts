// PostgreSQL gives a new partition its parent's triggers for rows, but not the one for TRUNCATE.
// An event trigger hands that on. Only a superuser may make one, and without it `survey` reports the gap.
import { randomBytes } from 'node:crypto';
import { raw, type Sql } from '../../sql/sql';
import { quoted, SAFE_PATH } from './routine';

export const PARTITION_WATCHER = 'rdux_watch_partitions';

// It runs for everyone's CREATE and ALTER TABLE, so it has only their rights, and names no schema that might be renamed.
// pg_partition_tree would lock every partition, and so wait for whoever is working on another.
const BODY = `
  declare
    missing record;
  begin
    for missing in with recursive part (relid, tgname, tgfoid, tgargs) as (
        select command.objid, t.tgname, t.tgfoid, t.tgargs
          from pg_event_trigger_ddl_commands() as command
            join pg_trigger t on t.tgrelid = pg_partition_root(command.objid)
            join pg_proc p on p.oid = t.tgfoid and p.proname = 'rdux_record_truncate'
          where command.classid = 'pg_class'::regclass
        union select inhrelid, tgname, tgfoid, tgargs from part join pg_inherits on inhparent = relid)
      select relid::regclass, tgname, tgfoid::regproc as routine,
        convert_from(btrim(tgargs, decode('00', 'hex')), 'SQL_ASCII') as argument
      from part
      where (select relkind from pg_class where oid = relid) = 'r'
        and not exists (select from pg_trigger where tgrelid = relid and tgname = part.tgname)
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
