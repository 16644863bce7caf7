// The commands that take back what was done, or try again what failed.
import { recordSystemAction } from '../../actions/system';
import { loadAction } from '../../actions/table';
import type { Outcome } from '../../actions/types';
import { RduxError } from '../../errors';
import { checkResume } from '../../processes/resume';
import { loadProcess } from '../../processes/table';
import { enter } from '../../runtime/enter';
import { planUndo } from '../../undo/check';
import { checkRetry } from '../../undo/retry';
import { found, type View } from '../view';
import type { Command, Press } from './command';

/** A `fail` is not kept by default, and then there is no record to show. */
function outcomePath(
  { action, val }: Outcome,
  view: View,
  code: 'NOT_REVERTIBLE' | 'NOT_RETRYABLE',
): string {
  if (action) return `/actions/${action.id}`;
  throw new RduxError(
    code,
    `The app declined, and nothing was changed: ${JSON.stringify(view.mask(val))}`,
  );
}

/** Resuming and retrying a job leave no action of their own, so the press is recorded as one. */
function recordPress(
  view: View,
  name: string,
  { id, meta }: Press,
  task: () => Promise<unknown>,
): Promise<unknown> {
  const { engine, source } = view;
  return enter(engine.core, { source }, {}, () =>
    recordSystemAction(
      engine.core,
      { name, payload: { id }, meta },
      async () => void (await task()),
    ),
  );
}

export const RESUME_PRESSED = 'rdux.process.resume';

export const REPAIRS = {
  revert: {
    label: 'Revert',
    section: 'actions',
    verb: 'revert',
    check: async ({ engine: { core } }, { id }) => planUndo(core, await loadAction(core, id)),
    run: async (view, { id, meta }) =>
      outcomePath(await view.runtime.revert(id, { meta }), view, 'NOT_REVERTIBLE'),
  },
  retry: {
    label: 'Retry',
    section: 'actions',
    verb: 'retry',
    check: async ({ engine: { core } }, { id }) => checkRetry(core, await loadAction(core, id)),
    run: async (view, { id, meta }) =>
      outcomePath(await view.runtime.retry(id, { meta }), view, 'NOT_RETRYABLE'),
  },
  resume: {
    label: 'Resume',
    section: 'processes',
    verb: 'resume',
    async check({ engine: { core, processes } }, { id }) {
      const process = await loadProcess(core, id);
      if (process.error?.code === 'STEP_INTERRUPTED') {
        throw new RduxError(
          'STEP_INTERRUPTED',
          'A developer must find out what the step did, and resume it with `force: true`.',
        );
      }
      await checkResume(core, processes, process);
    },
    async run(view, press) {
      await recordPress(view, RESUME_PRESSED, press, () => Promise.resolve());
      await view.runtime.resume(press.id).catch((error: unknown) => {
        // What a step throws is on the process's page, filtered.
        if (error instanceof RduxError) throw error;
      });
      return `/processes/${press.id}`;
    },
  },
  retryJob: {
    label: 'Retry',
    section: 'jobs',
    verb: 'retry',
    async check({ runtime }, { id }) {
      const { status } = found(await runtime.jobs.get(id), 'job');
      if (status !== 'dead')
        throw new RduxError(
          'NOT_RETRYABLE',
          `Only a dead job is retried by hand, and this one is ${status}.`,
        );
    },
    async run(view, press) {
      await recordPress(view, 'rdux.job.retry', press, () => view.runtime.jobs.retry(press.id));
      return `/jobs/${press.id}`;
    },
  },
} satisfies Record<string, Command>;
