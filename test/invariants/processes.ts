import { randomUUID } from 'node:crypto';
import { COMPENSATING, add, plantAction, plantEffect, plantProcess } from './plant';

const OVER = ['ok', 'compensated', 'cancelled'];
const CUT_OFF = ['LEASE_LOST', 'COMMIT_UNKNOWN', 'DATABASE_UNAVAILABLE'];

/** The effects of steps, each with its process. */
const stepEffects = ({ effects, actionById, processById }) =>
  effects
    .map((effect) => ({
      ...effect,
      process: processById.get(actionById.get(effect.action_id)?.process_id),
    }))
    .filter(({ process }) => process);

const cancels = (actions) =>
  actions.filter(({ name, status }) => name === 'rdux.cancel' && status === 'ok');

async function plantStep(run, process, effect) {
  return plantEffect(run, { process_id: await plantProcess(run, process), step: 0 }, effect);
}

async function plantSignal(run, status, process) {
  const process_id = await plantProcess(run, process);
  add(run, 'signals', await plantAction(run, { status, process_id }));
}

function isSignalLost(signal, process) {
  const { status, error, name } = signal;
  if (status === 'ok' || process.erased_at || process.pruned || signal.pruned) return false;
  if (status === 'cancelled') return !OVER.includes(process.status);
  if (status === 'pending') {
    const awaited = process.steps.some((step) => step.status === 'waiting' && step.name === name);
    return OVER.includes(process.status) || (process.status === 'waiting' && awaited);
  }
  const cutOff = status === 'interrupted' || CUT_OFF.includes(error?.code);
  return cutOff && !['cancelled', 'stuck'].includes(process.status);
}

export const OF_PROCESSES = {
  'no process is ok with a step unfinished, or undone before its end': {
    judge: (state) => [
      ...stepEffects(state).filter(
        ({ process, undone, undone_while }) =>
          // With no status noted, the process had been pruned.
          process.status === 'ok' && undone && (undone_while ?? 'ok') !== 'ok',
      ),
      ...state.processes.filter(
        ({ status, steps = [] }) =>
          status === 'ok' && steps.some((step) => !['ok', 'skipped'].includes(step.status)),
      ),
    ],
    damages: [
      (run) => plantStep(run, {}, { undone: 1, undone_while: 'failed' }),
      (run) => plantProcess(run, { steps: [{ status: 'pending' }] }),
    ],
  },

  'a process whose cancel was accepted is cancelled, or stuck in its undoing': {
    judge: ({ actions, processById }) =>
      cancels(actions)
        // The cancel of a signal may name the signal's process too.
        .filter(({ process_id, origin_id }) => process_id && !origin_id)
        .map(({ process_id }) => processById.get(process_id))
        .filter((process) => !['cancelled', 'stuck'].includes(process?.status)),
    damages: ['ok', 'waiting'].map(
      (status) => async (run) =>
        plantAction(run, { name: 'rdux.cancel', process_id: await plantProcess(run, { status }) }),
    ),
  },

  'a compensated or cancelled process has its steps undone': {
    judge: (state) =>
      stepEffects(state).filter(
        ({ process: { id, name, status, erased_at }, undone }) =>
          !undone &&
          state.compensating.includes(name) &&
          (status === 'compensated' ||
            (status === 'cancelled' && !erased_at && !state.abandoned.includes(id))),
      ),
    damages: ['compensated', 'cancelled'].map(
      (status) => (run) => plantStep(run, { name: COMPENSATING, status }),
    ),
  },

  'a process that can go on has the records of its finished steps': {
    judge: ({ processes, actionById }) =>
      processes.filter(
        ({ status, steps, erased_at, pruned }) =>
          !pruned &&
          !erased_at &&
          !OVER.includes(status) &&
          steps.some(({ status, actionId }) => {
            const action = actionById.get(actionId);
            return status === 'ok' && actionId && (action?.status !== 'ok' || action.pruned);
          }),
      ),
    damages: [
      (run) =>
        plantProcess(run, { status: 'failed', steps: [{ status: 'ok', actionId: randomUUID() }] }),
      async (run) => {
        const id = await plantAction(run);
        await plantProcess(run, { status: 'waiting', steps: [{ status: 'ok', actionId: id }] });
        await run.db('rdux_actions').where({ id }).delete();
      },
    ],
  },

  'an accepted signal has run, is still ahead, or was cancelled': {
    judge({ signals, actions, actionById, processById }) {
      const withdrawn = new Set(cancels(actions).map(({ origin_id }) => origin_id));
      const nextAttempt = new Map(
        actions.filter(({ kind }) => !kind).map((action) => [action.origin_id, action]),
      );
      return signals.filter((id) => {
        let signal = actionById.get(id);
        while (signal && nextAttempt.has(signal.id)) signal = nextAttempt.get(signal.id);
        const process = processById.get(signal?.process_id);
        return !process || (!withdrawn.has(id) && isSignalLost(signal, process));
      });
    },
    damages: [
      (run) => add(run, 'signals', randomUUID()),
      (run) => plantSignal(run, 'pending', { status: 'ok' }),
      (run) =>
        plantSignal(run, 'pending', {
          status: 'waiting',
          steps: [{ name: 'planted', status: 'waiting' }],
        }),
      (run) => plantSignal(run, 'cancelled', { status: 'waiting' }),
      (run) => plantSignal(run, 'interrupted', { status: 'waiting' }),
    ],
  },
};
