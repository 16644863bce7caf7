import { defineProcess, fail, ok } from 'rdux';
import { action } from '../support/helpers';
import { die } from '../undo/shared';

// Only a child process is given a point at which to die.
const reach = (point) => process.env.DIE_AT === point && die();

const step = (n, more) =>
  action(
    `step${n}`,
    async ({ failAt }, { db }) => {
      // Not unique, so that a step that ran twice shows as two rows.
      await db('items').insert({ value: n });
      reach(`inside ${n}`);
      return failAt === n
        ? fail()
        : ok({ n }, { downPayload: { n }, afterSave: () => reach(`after ${n}`) });
    },
    {
      async down(_payload, { db }) {
        await db('items').insert({ value: -n });
        reach(`inside undo ${n}`);
        return ok(null, { afterSave: () => reach(`after undo ${n}`) });
      },
      ...more,
    },
  );

const [one, two, three, outside] = [step(1), step(2), step(3), step(9, { transaction: false })];

export const mixed = defineProcess({
  name: 'mixed',
  compensate: true,
  steps: [
    { action: one, payload: (payload) => (reach('before 1'), payload) },
    two,
    (payload, process) => process.perform(three, { ...payload, prev: process.prev.val }),
  ],
});

export const calling = defineProcess({ name: 'calling', steps: [one, outside, two] });

export const definitions = [mixed, calling, three];
