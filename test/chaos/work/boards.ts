// Automatic reverts and redos, against writes from other actions and from outside any.
import { AT_REDO, AT_REVERT, RACING_WRITES } from '../../invariants/boards';
import { sleep } from '../../support/helpers';
import { SHARED, SKETCHES } from '../bank/boards';
import { alsoSaw, seenByClients } from './evidence';
import { compete } from './habits';

const REFUSALS = ['REVERT_CONFLICT', 'ALREADY_REVERTED', 'NOT_RETRYABLE'];
const LATE_REFUSALS = [...REFUSALS, 'NOT_FOUND', 'NOT_REVERTIBLE', 'ERASED'];

/** Lays out this business's own boards, and rearranges them. Gives the action's id. */
async function rearranged(customer, name, more = {}) {
  const { ref } = customer;
  if (!(await customer.once('layOut', { ref })).ok) return undefined;
  const { ok, id } = await customer.once('perform', { name, payload: { ref }, ...more });
  return ok ? id : undefined;
}

/** Sent once, by an action or from outside. Gives the answer, whose `val` is what it wrote. */
function write(customer, payload) {
  const route = customer.pick(['perform', 'writeOutside']);
  return customer.once(route, { name: 'board.scribble', payload });
}

/** Two reverts or two redos, and one write that comes just before them, among them or after. */
async function raceWithWrite(customer, route, id, boards) {
  const kind = customer.pick(Object.keys(RACING_WRITES));
  const after = (ms, call) => sleep(customer.below(ms)).then(call);
  const [answers, { ok, val }] = await Promise.all([
    after(10, () => customer.race(route, { id }, REFUSALS)),
    after(customer.pick([20, 60, 300]), () =>
      write(customer, { ref: customer.ref, write: kind, ...boards }),
    ),
  ]);
  customer.saw('races', { route, answers });
  customer.saw(`automatic ${route} raced`);
  if (ok && val) customer.saw('standing', val);
  if (answers.some(({ ok }) => ok)) customer.saw('automatic undo beside a write');
  if (answers.some(({ code }) => code === 'REVERT_CONFLICT')) {
    customer.saw('conflicts', { id, route, write: kind });
    customer.saw('automatic undo refused');
  }
}

export const business = {
  'automatic revert against a write': {
    share: 2,
    async send(customer) {
      const id = await rearranged(customer, 'board.rearrange');
      if (id) await raceWithWrite(customer, 'revert', id, AT_REVERT);
    },
  },
  'automatic redo against a write': {
    share: 2,
    async send(customer) {
      const id = await rearranged(customer, 'board.rearrange');
      if (!id) return;
      const [reverted] = await Promise.all([
        compete(customer, 'revert', { id }, ['ALREADY_REVERTED']),
        customer.once('checkRevert', { id }),
      ]);
      if (reverted) await raceWithWrite(customer, 'retry', id, AT_REDO);
    },
  },
  'automatic undo on a row that all share': {
    async send(customer) {
      const payload = { ref: SHARED, write: 'edit', text: customer.ref };
      const { ok, id } = await customer.once('perform', { name: 'board.scribble', payload });
      if (!ok) return;
      const [reverted] = await Promise.all([
        customer.insist('revert', { id }, REFUSALS),
        write(customer, { ...payload, text: `${customer.ref} again` }),
      ]);
      if (reverted.ok) await customer.insist('retry', { id }, REFUSALS);
    },
  },
  'automatic undo against prune or erase': {
    async send(customer) {
      const actor = `person-${customer.ref}`;
      const id = await rearranged(customer, 'board.sketch', { actor });
      if (!id) return;
      const undoAndRedo = async () => {
        const { ok } = await customer.once('revert', { id, actor }, LATE_REFUSALS);
        if (ok) await customer.once('retry', { id, actor }, LATE_REFUSALS);
      };
      const [route, body] = customer.pick([
        ['prune', { options: { name: SKETCHES } }],
        ['erase', { actorId: actor }],
      ]);
      await Promise.all([
        undoAndRedo(),
        sleep(customer.below(40)).then(() => customer.insist(route, body)),
      ]);
    },
  },
};

export const coverage = seenByClients(
  'automatic revert raced',
  'automatic retry raced',
  'automatic undo beside a write',
  'automatic undo refused',
);

export const checks = {
  'a write to another column stood in the way of no automatic undo': {
    find: ({ seen }) => seen.all('conflicts').filter(({ write }) => write === 'annotate'),
    damages: [alsoSaw('conflicts', { write: 'annotate' })],
  },
};
