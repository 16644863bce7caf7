import { add, longAgo, plantAction, plantJob, plantProcess } from './plant';
import { parsed } from './state';

const SHARED_CONTENT = ['payload', 'payload_sealed', 'error', 'request_id'];
const ACTION_CONTENT = ['result', 'down_payload', 'down_sealed', 'notes_sealed', 'val'];
const holdsContent = (row, columns) =>
  columns.some((column) => row[column] !== null) ||
  Object.keys(parsed(row.meta)).some((key) => key !== 'actorId');

function processHoldsContent(row) {
  // Cancelled after its erasure, it says in rdux's own words what could not be undone.
  const error = ['ERASED', 'STEP_INTERRUPTED'].includes(row.error?.code) ? null : row.error;
  return (
    holdsContent({ ...row, error }, SHARED_CONTENT) ||
    row.steps.some((step) => step.val || step.error)
  );
}

const PLANTED = 'planted@example.com';
const personal = JSON.stringify({ message: PLANTED });

export const OF_ERASURE = {
  'an erased record holds no content': {
    async judge({ db, actions, processes }) {
      const erased = actions.some(({ erased_at }) => erased_at)
        ? await db('rdux_actions').whereNotNull('erased_at')
        : [];
      return [
        ...erased.filter((row) => holdsContent(row, [...SHARED_CONTENT, ...ACTION_CONTENT])),
        ...processes.filter((row) => row.erased_at && !row.pruned && processHoldsContent(row)),
      ];
    },
    damages: [
      (run) => plantAction(run, { erased_at: longAgo, result: personal }),
      (run) => plantAction(run, { erased_at: longAgo, meta: personal }),
      (run) => plantProcess(run, { erased_at: longAgo, payload: personal }),
      (run) => plantProcess(run, { erased_at: longAgo, steps: [{ val: { value: PLANTED } }] }),
    ],
  },

  'what erase has reported gone is gone': {
    async judge({ db, erased }) {
      const faults = [];
      for (const table of erased.length > 0 ? ['actions', 'processes', 'jobs'] : []) {
        for (const row of await db(`rdux_${table}`)) {
          const text = JSON.stringify(row);
          if (erased.some((gone) => text.includes(gone))) faults.push(row);
        }
      }
      return faults;
    },
    damages: [
      (run) => plantAction(run, { result: personal }),
      (run) => plantProcess(run, { steps: [{ val: { value: PLANTED } }] }),
      (run) => plantJob(run, { status: 'done', error: personal }),
    ].map((plant) => (run) => (add(run, 'erased', PLANTED), plant(run))),
  },
};
