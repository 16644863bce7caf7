// Scenes of automatic undo. `boards` says which rows the racing writes go for.
import { AT_REDO, AT_REVERT, layOut, rearrange } from '../invariants/boards';
import { PERSON, meta } from './operations';

const ref = 'plan';

async function rearranged({ runtime, knex }) {
  await layOut(knex, ref);
  return (await runtime.perform(rearrange, { ref, who: PERSON }, { meta })).action.id;
}

// A write in a transaction is also held with its locks, before it commits.
const WRITES = [
  'annotate',
  'edit the doomed',
  ...['edit', 'add a card', 'take the key'].flatMap((write) => [
    `${write} in trx`,
    `${write} by an action`,
  ]),
];

export const CAPTURED_SCENES = {
  'captured changes': {
    boards: { ref, ...AT_REVERT },
    set: rearranged,
    shows: 'board.rearrange ok, board.fill ok',
    rivals: ['revert'],
    bystanders: [...WRITES, 'check the revert', 'retry', 'prune', 'erase'],
  },
  'captured changes that were reverted': {
    boards: { ref, ...AT_REDO },
    set: async (caller) => caller.runtime.revert(await rearranged(caller), { meta }),
    shows: 'board.rearrange ok, board.fill ok, board.rearrange.revert ok',
    rivals: ['retry'],
    bystanders: [...WRITES, 'revert', 'prune', 'erase'],
  },
};
