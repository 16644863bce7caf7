import { currentCaller } from '../actions/caller';
import { digestKey } from '../actions/idempotency';
import { sql } from '../sql/sql';
import { requireArgument } from '../validation';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import { evenIfFailedRule } from './define';
import { Draft } from './draft';
import { Refused, writeWithRow, type Emission } from './emit-on-row';
import { emitEvenIfFailed } from './even-if-failed';
import { eventsTable } from './events-table';
import { invalidEvent } from './transition';
import type { EmitOptions, Emitted, EventRecord, EventType } from './types';

const MOST_ROUNDS = 4;

export async function emit(
  catalog: Catalog,
  type: EventType | undefined,
  options: EmitOptions & { data?: unknown },
): Promise<Emitted> {
  catalog.registerOnUse(type);
  const { core } = catalog;
  const { expectedVersion, evenIfFailed = type.evenIfFailed } = options;
  requireArgument(
    expectedVersion === undefined || Number.isInteger(expectedVersion),
    '`expectedVersion` must be a whole number.',
  );
  const broken = evenIfFailedRule(evenIfFailed, type.entity);
  requireArgument(!broken, `Can't emit '${type.name}': ${broken ?? ''}.`);
  const draft = await Draft.of(catalog, type, options.data, options.meta);
  const idempotencyKey = storedKey(catalog, type, options);
  if (!core.schema.verified) await core.schema.verify();

  const emission = { ...options, catalog, draft, idempotencyKey };
  if (!evenIfFailed) return transact(emission, write);
  return emitEvenIfFailed(emission, (event, onBegin) =>
    transact(emission, (begun) => {
      onBegin(begun.scope);
      return write(begun, event);
    }),
  );
}

/** Both kinds of key share one column and its unique index. */
function storedKey(
  { core }: Catalog,
  { name }: EventType,
  options: EmitOptions,
): string | undefined {
  const { id, meta, idempotencyKey = null, uniqueKey = null } = options;
  requireArgument(
    idempotencyKey === null || uniqueKey === null,
    'An event has one key. Give `uniqueKey`, which holds for all actors and ids, or `idempotencyKey`.',
  );
  if (uniqueKey !== null) return digestKey(uniqueKey, {}, { uniqueTo: name });
  if (idempotencyKey === null) return undefined;
  return digestKey(idempotencyKey, { ...currentCaller(core)?.meta, ...meta }, name, id?.toString());
}

async function transact(
  emission: Omit<Emission, 'scope'>,
  task: (emission: Emission) => Promise<Emitted>,
): Promise<Emitted> {
  const { catalog, draft, idempotencyKey } = emission;
  const { core } = catalog;
  const { database } = core;
  const { type } = draft;
  const alone = !database.scope;
  // A lock is held until the commit, so in a longer transaction the key's unique index decides alone.
  const locks = alone && idempotencyKey !== undefined ? [{ name: `event ${idempotencyKey}` }] : [];
  try {
    const emitted = await database.transaction((scope) => task({ ...emission, scope }), {
      lazy: true,
      locks,
    });
    if (alone) currentCaller(core)?.effects?.addLasting();
    return emitted;
  } catch (thrown) {
    // Whatever stopped it, that may be the work of a racing call with the same key.
    const earlier = await findEarlier(emission).catch(() => undefined);
    if (earlier) return earlier;
    if (!(thrown instanceof Refused)) throw thrown;
    if (!type.onInvalid) throw thrown.error;
    if (type.onInvalid !== 'ignore') await type.onInvalid(thrown.error, thrown.state);
    return { event: null, entity: thrown.state };
  }
}

async function write(emission: Emission, stamped?: EventRecord): Promise<Emitted> {
  const { catalog, scope, draft, idempotencyKey } = emission;
  const earlier = await findEarlier(emission);
  if (earlier) return earlier;

  let emitted: Emitted | undefined;
  if (draft.type.entity) {
    for (let round = 0; !emitted; round++) {
      // A row that is in the way but can't be read, as under row-level security, never will be.
      if (round === MOST_ROUNDS) throw invalidEvent(draft.type, { id: ['is taken'] });
      emitted = await writeWithRow(emission, draft.type.entity);
    }
  } else {
    const event = stamped ?? draft.stamp(null, null);
    draft.write(scope, event, { idempotencyKey });
    emitted = { event, entity: null };
  }
  // No reactor may see an event whose key turns out to be taken.
  if (idempotencyKey !== undefined) await scope.turn('write', async () => scope.flush());
  if (emitted.event) await catalog.react(emitted.event);
  return emitted;
}

async function findEarlier({
  catalog,
  draft,
  idempotencyKey,
}: Omit<Emission, 'scope'>): Promise<Emitted | undefined> {
  if (idempotencyKey === undefined) return undefined;
  const [row] = await catalog.core.database.rows(
    eventsTable.select(sql`idempotency_key = ${idempotencyKey}`),
  );
  if (!row) return undefined;
  const { event } = await openEvent(catalog, eventsTable.parse(row));
  const table = draft.type.entity && (await catalog.tableOf(draft.type.entity));
  const entity = table && event.entityId !== null ? await table.read(event.entityId) : null;
  return { event, entity, replayed: true };
}
