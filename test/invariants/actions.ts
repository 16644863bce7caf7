import { randomUUID } from 'node:crypto';
import { fill } from './boards';
import { add, longAgo, plantAction, plantEffect, plantJob, plantProcess } from './plant';
import { duplicates } from './state';

const succeeded = (actions) => actions.filter(({ status }) => status === 'ok');
const stepOf = ({ process_id, step }) => process_id && step !== null && `${process_id}/${step}`;
const twice = async (plant) => [await plant(), await plant()];
const MUCH_LATER = 2 ** 50;

export const OF_ACTIONS = {
  'nothing is left running or overdue': {
    judge: ({ actions, processes, jobs, now }) => [
      ...[...actions, ...processes, ...jobs].filter(
        ({ status, pruned }) => status === 'running' && !pruned,
      ),
      ...jobs.filter(({ status, run_at }) => status === 'pending' && run_at <= now),
      ...processes.filter(
        ({ status, wake_at, erased_at }) =>
          status === 'waiting' && !erased_at && (wake_at ?? Infinity) <= now,
      ),
    ],
    damages: [
      (run) => plantAction(run, { status: 'running' }),
      (run) => plantProcess(run, { status: 'running' }),
      (run) => plantJob(run, { status: 'running' }),
      (run) => plantJob(run, { status: 'pending' }),
      (run) => plantProcess(run, { status: 'waiting', wake_at: 0 }),
    ],
  },

  'a key, a chain of retries and a step each succeed at most once': {
    judge({ actions, effects, actionById }) {
      const successes = succeeded(actions);
      const retries = successes.filter(({ retry_of }) => retry_of);
      return [
        // Pruning frees a key.
        ...duplicates(successes, (action) => !action.pruned && action.idempotency_key),
        ...duplicates(
          effects,
          ({ action_id, ref, undone }) => !undone && !actionById.get(action_id)?.pruned && ref,
        ),
        ...duplicates(retries, ({ retry_of }) => retry_of),
        ...retries.filter(({ retry_of }) => {
          const first = actionById.get(retry_of);
          return first?.status === 'ok' && !first.reverted_at;
        }),
        ...duplicates(successes, (action) => !action.kind && stepOf(action)),
      ];
    },
    damages: [
      (run) => twice(() => plantAction(run, { idempotency_key: 'planted' })),
      (run) => twice(() => plantEffect(run, {}, { ref: 'planted' })),
      async (run) => plantAction(run, { retry_of: await plantAction(run) }),
      async (run) => {
        const retry_of = await plantAction(run, { status: 'failed' });
        const id = await plantAction(run, { retry_of });
        await run.db('rdux_actions').where({ id }).delete();
        await plantAction(run, { retry_of });
      },
      async (run) => {
        const process_id = await plantProcess(run);
        await twice(() => plantAction(run, { process_id, step: 0 }));
      },
    ],
  },

  'an action has its effect, once, if and only if its record is ok': {
    judge({ actions, effects, effectful, actionById }) {
      const changed = new Set(effects.map(({ action_id }) => action_id));
      return [
        ...effects.filter(({ action_id }) => actionById.get(action_id)?.status !== 'ok'),
        ...succeeded(actions).filter(
          ({ id, name }) => effectful.includes(name) && !changed.has(id),
        ),
        ...duplicates(effects, ({ action_id }) => action_id),
      ];
    },
    damages: [
      (run) => plantEffect(run, { status: 'failed' }),
      (run) => plantEffect(run, {}, null),
      ({ db }) => db('effects').insert({ action_id: randomUUID() }),
      async (run) => run.db('effects').insert({ action_id: await plantEffect(run) }),
    ],
  },

  'an effect is undone, once, if and only if its action is reverted': {
    judge({ actions, effects, actionById }) {
      const reverts = succeeded(actions).filter(({ kind }) => kind === 'revert');
      const undone = new Set(reverts.map(({ origin_id }) => origin_id));
      return [
        ...effects.filter(
          ({ action_id, undone }) => undone !== (actionById.get(action_id)?.reverted_at ? 1 : 0),
        ),
        ...duplicates(reverts, ({ origin_id }) => origin_id),
        // An automatic revert has no record for each child.
        ...actions.filter(
          ({ id, name, parent_id, reverted_at }) =>
            Boolean(reverted_at) !== undone.has(name === fill.name ? parent_id : id),
        ),
      ];
    },
    damages: [
      (run) => plantEffect(run, {}, { undone: 1 }),
      (run) => plantAction(run, { reverted_at: longAgo }),
      async (run) => plantAction(run, { kind: 'revert', origin_id: await plantAction(run) }),
      ...[0, 2].map((undone) => async (run) => {
        const origin_id = await plantEffect(run, { reverted_at: longAgo }, { undone });
        await plantAction(run, { kind: 'revert', origin_id });
      }),
      async (run) => {
        const origin_id = await plantAction(run, { reverted_at: longAgo });
        await twice(() => plantAction(run, { kind: 'revert', origin_id }));
      },
    ],
  },

  'a charge that was noted is not made again': {
    judge({ charges, actionById, processById }) {
      const standing = charges
        .filter(({ noted, refunded }) => noted && !refunded)
        .map((charge) => {
          const action = actionById.get(charge.actionId) ?? {};
          const owner =
            processById.get(action.process_id) ?? actionById.get(action.retry_of) ?? action;
          return { ...charge, owner: owner.id, keyIsFree: owner.pruned };
        });
      return [
        ...duplicates(standing, ({ ref, keyIsFree }) => !keyIsFree && ref),
        ...duplicates(standing, ({ ref, keyIsFree, owner }) => keyIsFree && `${owner}/${ref}`),
      ];
    },
    damages: [false, true].map((pruned) => async (run) => {
      const first = await plantAction(run, { status: 'failed' });
      for (const actionId of [first, await plantAction(run, { retry_of: first })])
        add(run, 'charges', { ref: 'planted', actionId, noted: true });
      if (pruned) await run.db('rdux_actions').where({ id: first }).delete();
    }),
  },

  'a cancelled or timed-out action has no effect': {
    judge({ actions, effects, actionById }) {
      const cancelled = new Set(
        succeeded(actions)
          .filter(({ name, origin_id }) => name === 'rdux.cancel' && origin_id)
          .map(({ origin_id }) => origin_id),
      );
      return [
        ...effects.filter(({ action_id }) => {
          const { status, error } = actionById.get(action_id) ?? {};
          return status === 'cancelled' || error?.code === 'TIMED_OUT';
        }),
        ...succeeded(actions).filter(
          ({ id, retry_of }) => cancelled.has(id) || cancelled.has(retry_of),
        ),
      ];
    },
    damages: [
      (run) => plantEffect(run, { status: 'cancelled' }),
      (run) => plantEffect(run, { status: 'failed', error: '{"code":"TIMED_OUT"}' }),
      async (run) => plantAction(run, { name: 'rdux.cancel', origin_id: await plantAction(run) }),
      async (run) => {
        const id = await plantAction(run, { status: 'failed' });
        await plantAction(run, { name: 'rdux.cancel', origin_id: id });
        await plantAction(run, { retry_of: id });
      },
    ],
  },

  'jobs agree with their actions': {
    judge({ jobs, actionById }) {
      return jobs.filter(({ kind, status, action_id }) => {
        const action = actionById.get(action_id);
        if (status !== 'done' && action_id && (!action || action.pruned)) return true;
        if (kind !== 'action' || !action || action.erased_at || action.pruned) return false;
        if (status !== 'done') return action.status === 'cancelled';
        return action.status === 'pending';
      });
    },
    damages: [
      (run) => plantJob(run, { status: 'dead', action_id: randomUUID() }),
      async (run) =>
        plantJob(run, { status: 'done', action_id: await plantAction(run, { status: 'pending' }) }),
      async (run) =>
        plantJob(run, {
          status: 'pending',
          run_at: MUCH_LATER,
          action_id: await plantAction(run, { status: 'cancelled' }),
        }),
    ],
  },
};
