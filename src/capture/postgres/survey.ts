import { sql } from '../../sql/sql';
import { readRegistry, type Registration } from '../setup/registry';
import type { Rows, Settings, TableState } from '../types';
import { installedIn, relationsOf, type Installed, type Relation } from './catalog';

export const ROW_VERBS = ['insert', 'update', 'delete'] as const;

type Stale = TableState['stale'];

const BROKEN = { reason: "rdux's schema was renamed, so writes to it fail", misses: true };

export async function survey(executor: Rows, name?: string): Promise<TableState[]> {
  const [{ found } = {}] = await executor.rows(
    sql`select to_regclass('rdux_captures')::text as found`,
  );
  const registry = found ? await readRegistry(executor) : new Map<string, Registration>();
  const states: TableState[] = [];
  for (const relation of await relationsOf(executor, name)) {
    const state = await stateOf(executor, relation, registry, name);
    const isOthers = relation.isForeign && !relation.isVisible && state.coverage === 'uncovered';
    if (name !== undefined || !isOthers) states.push(state);
  }
  return states;
}

async function stateOf(
  executor: Rows,
  relation: Relation,
  registry: Map<string, Registration>,
  asked: string | undefined,
): Promise<TableState> {
  const { name, key, triggers } = relation;
  // A detached partition keeps its other triggers, which do nothing.
  const trigger = triggers.find((one) =>
    /^rdux_capture_\w{12}_(insert|update|delete)$/.test(one.name),
  );
  if (trigger) {
    const installed = installedIn(trigger);
    // The functions name the schema, so none of them can be asked.
    const isBroken = relation.home !== installed.home;
    const stale = isBroken
      ? BROKEN
      : (gapIn(relation, installed) ?? (await driftOf(executor, relation, installed)));
    const { hide, keep, ignore, strict } = installed;
    const settings = {
      hide,
      keep,
      ignore,
      strict,
      ...(stale && !isBroken && (await secretsNow(executor, relation, installed))),
    };
    return {
      name: recordedName(relation, installed, asked),
      key,
      coverage: 'captured',
      settings,
      ...(stale && { stale }),
    };
  }
  const { state, settings } = registry.get(name) ?? {};
  if (state !== 'captured')
    return { name, key, coverage: state === 'left out' ? state : 'uncovered' };
  const stale = { reason: 'its triggers are missing', misses: true };
  return { name, key, coverage: 'captured', settings, stale };
}

/** A table that has moved to another schema on the search path has changes under both its names. */
function recordedName(
  { name, schema, isVisible }: Relation,
  installed: Installed,
  asked = name,
): string {
  const isPrefixed = installed.schema === null || (schema !== installed.schema && asked !== name);
  return isVisible && isPrefixed ? `${schema}.${name}` : name;
}

/** Adds the columns that have become secret since, as by a rename. Readers of the live row need them. */
async function secretsNow(
  executor: Rows,
  relation: Relation,
  installed: Installed,
): Promise<Pick<Settings, 'hide' | 'keep'>> {
  const columns = await executor.rows(sql`
    select name, treatment from rdux_treatments(${relation.oid}::oid, ${JSON.stringify(installed)}::jsonb)
    where has_schema_privilege(${relation.schema}, 'usage') order by number`);
  const added = (treatment: string, before: readonly string[]): string[] =>
    columns
      .filter((column) => column.treatment === treatment)
      .map(({ name }) => name as string)
      .filter((name) => !before.includes(name));
  const { hide, hidden, keep } = installed;
  return { hide: [...hide, ...added('hide', hidden)], keep: [...keep, ...added('keep', keep)] };
}

function gapIn({ triggers, leaves }: Relation, { recorder }: Installed): Stale {
  const named = (verb: string): Relation['triggers'] =>
    triggers.filter(({ name }) => name === `${recorder}_${verb}`);
  const missing = (reason: string): Stale => ({ reason, misses: true });
  const truncates = named('truncate').map(({ on }) => on);
  const [root] = ROW_VERBS.flatMap(named);
  if (ROW_VERBS.some((verb) => named(verb).length === 0) || !truncates.includes(root?.on ?? ''))
    return missing('some of its triggers are missing');
  if (triggers.some(({ isEnabled }) => !isEnabled)) return missing('its triggers are disabled');
  const leaf = leaves.find((one) => !truncates.includes(one));
  return leaf
    ? missing(`a TRUNCATE of its new partition ${leaf} would not be recorded`)
    : undefined;
}

async function driftOf(executor: Rows, relation: Relation, installed: Installed): Promise<Stale> {
  const config = JSON.stringify(installed);
  const [{ name, digest } = {}] = await executor.rows(sql`
    select rdux_name(rel, config) as name,
      case when has_schema_privilege(${relation.schema}, 'usage') then rdux_digest(rdux_plan(rel, config)) end as digest
    from (select ${relation.oid}::oid::regclass as rel, ${config}::jsonb as config offset 0) as given`);
  const stale = (reason: string): Stale => ({ reason, misses: false });
  if (name !== installed.name)
    return stale(`it was renamed from '${installed.name}', under which its earlier changes are`);
  if (relation.key.length === 0)
    return stale('it has lost its primary key, so no undo finds its rows');
  if (digest === null || digest === installed.digest) return undefined;
  return stale('it has been altered, so its changes are recorded the slow way');
}
