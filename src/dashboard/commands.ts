import { recordSystemAction } from '../actions/system';
import { loadAction } from '../actions/table';
import type { Outcome } from '../actions/types';
import { RduxError } from '../errors';
import { checkResume } from '../processes/resume';
import { loadProcess } from '../processes/table';
import { enter } from '../runtime/enter';
import { checkRetry } from '../undo/retry';
import { checkRevert } from '../undo/revert';
import { idLink } from './components';
import { html, type Content, type Html } from './html';
import { found, type View } from './view';

interface Press {
  id: string;
  meta: { reason: string; via: 'dashboard' };
}

interface Command {
  label: string;
  section: string;
  verb: string;
  /** Throws the reason why it can't be used. */
  check: (view: View, id: string) => Promise<unknown>;
  /** Resolves to the path that shows the outcome. */
  run: (view: View, press: Press) => Promise<string>;
}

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

export const COMMANDS = {
  revert: {
    label: 'Revert',
    section: 'actions',
    verb: 'revert',
    check: async ({ engine: { core } }, id) => checkRevert(core, await loadAction(core, id)),
    run: async (view, { id, meta }) =>
      outcomePath(await view.runtime.revert(id, { meta }), view, 'NOT_REVERTIBLE'),
  },
  retry: {
    label: 'Retry',
    section: 'actions',
    verb: 'retry',
    check: async ({ engine: { core } }, id) => checkRetry(core, await loadAction(core, id)),
    run: async (view, { id, meta }) =>
      outcomePath(await view.runtime.retry(id, { meta }), view, 'NOT_RETRYABLE'),
  },
  resume: {
    label: 'Resume',
    section: 'processes',
    verb: 'resume',
    async check({ engine: { core, processes } }, id) {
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
    async check({ runtime }, id) {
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

export const LONGEST_REASON = 500;

/** A form that asks for a reason, or a disabled button that says why. */
export async function commandButton(view: View, command: Command, id: string): Promise<Html> {
  const { label, section, verb } = command;
  const obstacle = view.readOnly
    ? 'This dashboard is read-only.'
    : await obstacleTo(view, command, id);
  if (obstacle) {
    return html`<div class="command">
      <button disabled aria-describedby="why-${verb}">${label}</button>
      <p id="why-${verb}" class="muted">${withActionLinks(view, obstacle)}</p>
    </div>`;
  }
  return html`<form class="command" method="post" action="${view.url(`/${section}/${id}/${verb}`)}">
    <input
      name="reason"
      required
      maxlength="${LONGEST_REASON}"
      aria-label="Reason to ${verb}"
      placeholder="Reason to ${verb}, kept in the record"
    />
    <button class="primary">${label}</button>
  </form>`;
}

async function obstacleTo(view: View, command: Command, id: string): Promise<string | undefined> {
  try {
    await command.check(view, id);
    return undefined;
  } catch (error) {
    if (!(error instanceof RduxError)) throw error;
    // The page is about this record, so its id says nothing.
    return error.message
      .replace(new RegExp(`^(Action|Process) ${id}`), 'It')
      .replace(`action ${id}`, 'this action');
  }
}

/** So that the action in the way is one click off. */
function withActionLinks(view: View, text: string): Content {
  return text
    .split(/(?<=action )([\da-f-]{36})/)
    .map((part, index) => (index % 2 === 1 ? idLink(view, 'actions', part) : part));
}
