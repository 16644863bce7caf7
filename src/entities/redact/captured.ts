// Where an entity's table is captured, its changes hold the old values too, and whatever was made of them.
import { currentCaller } from '../../actions/caller';
import { capturedRow } from '../../capture/read/keys';
import { blankChanges } from '../../retention/blank-changes';
import { changesOfRow } from '../../retention/row-changes';
import { sql, type Sql } from '../../sql/sql';
import type { State } from '../types';
import type { Redaction } from './rewrite';

/** A revert that has read the old values must end first, or it would put them back. */
export async function holdReverts(redaction: Redaction): Promise<void> {
  const { catalog, table, id } = redaction;
  const { database } = catalog.core;
  const changes = await changesOf(redaction, { [table.id.key]: id });
  if (!changes || database.dialect.singleWriter) return;
  await database.rows(sql`select 1 from rdux_actions where status <> 'running'
    and id in (select action_id from rdux_changes where ${changes})
    order by id ${database.dialect.forUpdate}`);
}

/** The redaction's own changes are among them, in whichever table a trigger has made one. */
export async function blankCaptured(redaction: Redaction, row: State): Promise<void> {
  const { core } = redaction.catalog;
  if (!(await core.schema.knowsChanges())) return;
  const changes = await changesOf(redaction, row);
  if (changes) await blankChanges(core.database, changes);
  await blankChanges(core.database, sql`action_id = ${currentCaller(core)?.attempt?.row.id}`);
}

async function changesOf(
  { catalog: { core }, table }: Redaction,
  state: State,
): Promise<Sql | undefined> {
  const row = await capturedRow(core, table.entity.table, state, { amongOthers: true });
  return row && changesOfRow(core, row);
}
