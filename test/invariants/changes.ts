import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual as same } from 'node:util';
import { rearrange, signed, signerOf } from './boards';
import { tagOf } from './captured';
import { add, longAgo, plantAction } from './plant';

/** The action that a revert or a redo works from. */
function originOf(action, actionById) {
  const origin = actionById.get(action?.origin_id);
  return origin?.status === 'ok' && action.kind !== 'system' ? origin : undefined;
}

/** By the id of each top-level action: what it and its children made of each row. */
function effectsOf({ changes, actionById }) {
  const effects = new Map();
  for (const { actionId, place, before, after } of changes) {
    const id = actionById.get(actionId)?.parent_id ?? actionId;
    const rows = effects.get(id) ?? effects.set(id, {}).get(id);
    const earlier = rows[place];
    rows[place] = earlier
      ? {
          before: earlier.before && { ...before, ...earlier.before },
          after: after && { ...earlier.after, ...after },
        }
      : { before, after };
  }
  return effects;
}

const inverse = (rows) =>
  Object.fromEntries(
    Object.entries(rows).map(([place, { before, after }]) => [
      place,
      { before: after, after: before },
    ]),
  );

let lastPlanted = 2 ** 40;

/** An update of a board's title, as only the copies have it. */
async function plantChange({ db }, action_id, from, to) {
  const stored = (row) => JSON.stringify(row).replaceAll(':"', `:"${tagOf(db)}`);
  const change = {
    id: ++lastPlanted,
    table_name: 'boards',
    row_key: stored({ id: 'planted' }),
    type: 'update',
    before_row: stored({ title: from }),
    after_row: stored({ title: to }),
    action_id,
  };
  await db('copied_changes').insert(change);
  return change;
}

async function plantStored(run, actionId) {
  const change = await plantChange(run, actionId, 'a', 'b');
  await run.db('copied_changes').where({ id: change.id }).delete();
  await run.db('rdux_changes').insert({ ...change, layout: '', created_at: longAgo });
}

const plantBoard = ({ db }) => db('boards').insert({ id: 'planted', title: signed(null, 'a') });

const plantUndo = (kind, from, to) => async (run) => {
  const origin_id = await plantAction(run);
  await plantChange(run, origin_id, 'a', 'b');
  const id = await plantAction(run, { kind, origin_id });
  if (from) await plantChange(run, id, from, to);
};

export const OF_CHANGES = {
  "a row's changes follow on from each other, and end in the row": {
    judge({ changes, rowAt }) {
      const rows = new Map();
      const gaps = changes.filter(({ place, before, after }) => {
        const row = rows.get(place);
        rows.set(place, after ? { ...row, ...after } : undefined);
        return before ? !same(row, { ...row, ...before }) : row;
      });
      const places = [...new Set([...rows.keys(), ...rowAt.keys()])];
      return [...gaps, ...places.filter((place) => !same(rows.get(place), rowAt.get(place)))];
    },
    damages: [
      async (run) => (await plantBoard(run), plantChange(run, null, 'b', signed(null, 'a'))),
      async (run) => (await plantBoard(run), plantChange(run, null, signed(null, 'a'), 'b')),
      async (run) => {
        await plantBoard(run);
        await run.db('copied_changes').whereRaw(`row_key like '%planted%'`).delete();
      },
    ],
  },

  'a change is put down to whoever made it, and that record is ok': {
    judge: ({ changes, actionById }) =>
      changes.filter(({ actionId, after }) => {
        const action = actionById.get(actionId);
        if (actionId !== null && action?.status !== 'ok') return true;
        if (originOf(action, actionById)) return false;
        // Only `rearrange` deletes.
        if (!after) return actionId === null || action.parent_id !== null;
        return [after.title, after.note].some((text) => text && signerOf(text) !== actionId);
      }),
    damages: [
      async (run) => plantChange(run, await plantAction(run), 'a', signed(null, 'b')),
      (run) => plantChange(run, null, 'a', signed(randomUUID(), 'b')),
      async (run) => {
        const id = await plantAction(run, { status: 'failed' });
        await plantChange(run, id, 'a', signed(id, 'b'));
      },
    ],
  },

  "a revert makes just the opposite of its action's changes, and a redo just the same": {
    judge(state) {
      const effects = effectsOf(state);
      return state.actions.filter((action) => {
        const origin = action.status === 'ok' && originOf(action, state.actionById);
        if (!origin)
          return (
            action.name === rearrange.name && action.status === 'ok' && !effects.has(action.id)
          );
        const rows = effects.get(origin.id) ?? {};
        return !same(effects.get(action.id) ?? {}, action.kind === 'revert' ? inverse(rows) : rows);
      });
    },
    damages: [
      plantUndo('revert'),
      plantUndo('revert', 'later', 'a'),
      plantUndo(null),
      plantUndo(null, 'later', 'b'),
      (run) => plantAction(run, { name: rearrange.name }),
    ],
  },

  'a write that raced an automatic undo stands': {
    judge: ({ standing, rowAt }) =>
      standing.filter(
        ({ table, id, column, value }) => rowAt.get(`${table}/${id}`)?.[column] !== value,
      ),
    damages: ['planted', 'gone'].map((id) => async (run) => {
      await plantBoard(run);
      add(run, 'standing', { table: 'boards', id, column: 'title', value: 'b' });
    }),
  },

  "an action's changes are pruned and erased with it, and not without": {
    judge({ changes, storedChanges, actionById, pruneWasCut }) {
      const stored = new Map(storedChanges.map((change) => [String(change.id), change]));
      return changes.filter(({ id, actionId }) => {
        const action = actionById.get(actionId);
        const change = stored.get(id);
        if (!action) return false;
        if (action.pruned || !change) return !action.pruned || (change && !pruneWasCut);
        return action.erased_at && /:"/.test(`${change.before_row}${change.after_row}`);
      });
    },
    damages: [
      async (run) => plantChange(run, await plantAction(run), 'a', 'b'),
      async (run) => plantStored(run, await plantAction(run, { erased_at: longAgo })),
      async (run) => {
        const id = await plantAction(run);
        await plantStored(run, id);
        await run.db('rdux_actions').where({ id }).delete();
      },
    ],
  },
};
