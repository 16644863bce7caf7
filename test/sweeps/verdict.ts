import { RduxError } from 'rdux';
import { violationsIn } from '../invariants';
import { clock } from './clock';
import { PERSON } from './operations';
import { chores, settle } from './settle';
import { CONVENTIONS, PLANNED, world } from './shop';

const MOST_CHORE_ROUNDS = 4;
const GIVEN_UP = /given up for dead/;
const NO_FAULT_OF_THE_STEP = /connection|can't be reached|deadlock/i;

const faultsOf = (broken, faults) => faults.map((fault) => ({ broken, fault }));

const isExpected = (error) =>
  error instanceof RduxError
    ? error.status < 500 || error.code === 'TIMED_OUT'
    : error.message?.startsWith(PLANNED);

const among = (outcomes, name) => outcomes.filter(({ operation }) => operation.startsWith(name));

/** What the invariants can't read from the database. */
function knownOutside({ subject }, outcomes) {
  const accepted = among(outcomes, 'signal').flatMap(({ value }) => value?.id ?? []);
  return {
    charges: world.charges,
    signals: [...world.signals, ...accepted],
    standing: outcomes.flatMap(({ value }) => value?.wrote || []),
    pruneWasCut: Boolean(among(outcomes, 'prune').at(-1)?.error),
    abandoned: among(outcomes, 'abandon').length > 0 ? [subject.processId] : [],
    erased: among(outcomes, 'erase').some(({ value }) => value?.skipped === 0) ? [PERSON] : [],
  };
}

function unexpectedErrors(outcomes) {
  return faultsOf(
    'a caller gets no error but a refusal',
    outcomes
      .filter(({ error }) => error && !isExpected(error))
      .map(({ operation, error }) => `${operation}: ${error.code} ${error.message}`),
  );
}

function falseSuccesses(outcomes, { actionById, processById }) {
  return faultsOf(
    'what a caller was told is ok is ok',
    outcomes.filter(
      ({ value }) =>
        value?.ok === true &&
        (actionById.get(value.action?.id) ?? processById.get(value.process?.id))?.status !== 'ok',
    ),
  );
}

function troubleWithoutCause({ logs, scene }, { actions }) {
  return [
    ...faultsOf('no live work is given up for dead', [
      ...actions.filter(({ id, status }) => status === 'interrupted' && !scene.dead.includes(id)),
      ...logs.filter(({ message }) => GIVEN_UP.test(message)),
    ]),
    ...faultsOf(
      'no error is logged',
      logs.filter(({ level, message }) => level === 'error' || /deadlock/.test(message)),
    ),
  ];
}

function processesFailedByTheDatabase({ processes }) {
  return faultsOf(
    'a lost connection or a deadlock fails no process',
    processes.filter(
      ({ status, error }) =>
        ['failed', 'compensated'].includes(status) && NO_FAULT_OF_THE_STEP.test(error?.message),
    ),
  );
}

/**
 * Settles what a case has left, and gives `{ broken, fault }` for all that is wrong: first as rdux
 * leaves it, and then after each round of an operator's chores, which bring lost notes or steps to light.
 */
export async function verdict(stage, outcomes, { wasCut }) {
  await stage.reopen();
  const later = [];
  const done = new Set();

  for (let round = 0; ; round++) {
    const state = await settle(stage, later);
    const known = knownOutside(stage.scene, [...outcomes, ...later]);
    const faults = [
      ...(await violationsIn({ ...state, ...CONVENTIONS, ...known, now: clock.now })),
      ...unexpectedErrors(wasCut ? later : [...outcomes, ...later]),
      ...falseSuccesses([...outcomes, ...later], state),
      ...(wasCut ? [] : troubleWithoutCause(stage, state)),
      ...processesFailedByTheDatabase(state),
    ];
    const next = chores(state).filter((chore) => !done.has(JSON.stringify(chore)));
    if (next.length === 0 && among(outcomes, 'erase').length > 0 && known.erased.length === 0)
      next.push(['erase']);
    if (next.length === 0 && stage.captures && known.pruneWasCut) next.push(['prune']);
    if (faults.length > 0 || next.length === 0) return faults;
    if (round > MOST_CHORE_ROUNDS) return faultsOf('an operator can finish the work', next);
    for (const chore of next) {
      const outcome = await stage.call(chore[0], stage.callers.operator, chore[1]);
      // A refusal is final, where a planned failure is not.
      if (outcome.error instanceof RduxError) done.add(JSON.stringify(chore));
      later.push(outcome);
    }
  }
}
