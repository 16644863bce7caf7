// Whatever the business, the answers that clients got must be true.
import { randomUUID } from 'node:crypto';
import { isPassing } from '../customer';
import { alsoSaw, groupBy } from './evidence';

const firstDone = ({ seen }) => seen.all('done').find(({ id }) => id);

export const checks = {
  'what was acknowledged took effect, and what was refused did not': {
    async find({ db, seen }) {
      const effects = await db('effects');
      const byRef = groupBy(effects, ({ ref }) => ref);
      const byAction = new Map(effects.map((effect) => [effect.action_id, effect]));
      return [
        ...seen
          .all('done')
          .filter(({ ref, id }) =>
            id ? byAction.get(id)?.ref !== ref : byRef.get(ref)?.length !== 1,
          ),
        ...seen.all('reverted').filter(({ id }) => byAction.get(id)?.undone !== 1),
        ...seen.all('never').filter(({ ref }) => byRef.has(ref)),
      ];
    },
    damages: [
      (run) =>
        run
          .db('effects')
          .where({ action_id: firstDone(run).id })
          .delete(),
      ({ db, seen }) =>
        db('effects').insert({ ref: seen.all('done').find(({ id }) => !id).ref, undone: 1 }),
      ({ db, seen }) =>
        db('effects')
          .where({ action_id: seen.all('reverted')[0].id })
          .update({ undone: 0 }),
      ({ db, seen }) => db('effects').insert({ ref: seen.all('never')[0].ref }),
    ],
  },

  'of racing calls one won, and a repeated key gave the first record': {
    find: ({ seen }) => [
      ...seen
        .all('races')
        .filter(({ answers }) => answers.every(({ ok, replayed }) => ok && !replayed)),
      ...seen.all('repeats').filter(({ ids: [first, second] }) => first !== second),
    ],
    damages: [
      alsoSaw('races', { answers: [{ ok: true }, { ok: true }] }),
      alsoSaw('repeats', { ids: [randomUUID(), randomUUID()] }),
    ],
  },

  'every client finished, and met only errors that its race or a fault explains': {
    find: ({ seen }) => [
      ...seen.all('unfinished'),
      ...seen
        .all('errors')
        .filter((error) => !isPassing(error) && !error.refusals.includes(error.code)),
    ],
    damages: [
      alsoSaw('unfinished', {}),
      alsoSaw('errors', { code: 'NOT_FOUND', refusals: ['NOT_WAITING'] }),
      alsoSaw('errors', { code: 'no code', message: 'x is not a function', refusals: [] }),
    ],
  },
};
