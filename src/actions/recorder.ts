import { codeOf, hasCode, type FieldErrors, type RduxError } from '../errors';
import { Declined, fail, isResult, type Fail, type Ok } from '../result';
import { withCauses } from '../sanitize/stored-error';
import { findById } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { validate } from '../validation';
import { Attempt } from './attempt';
import { awaitedByParent, currentCaller } from './caller';
import { claim } from './claim';
import { actionContext } from './context';
import type { Core } from './core';
import { callPerformer, invalidResult } from './define';
import { reportToParent, writeFailure, type Failure } from './failure';
import { invalidInput } from './input';
import { requireIsolation, shouldRepeat } from './isolation';
import type { Plan } from './plan';
import { openingLocks } from './streams';
import { writeSuccess, type Success } from './success';
import { actionsTable, toRecord, type StoredAction } from './table';
import type { Outcome } from './types';

const MOST_ERRORS_STORED = 100;

/** The transaction of an action that has succeeded, whose commit may yet fail. */
interface Done extends Success {
  scope: Scope;
}

/** Carries an error whose record has been seen to already. */
class Settled extends Error {
  constructor(readonly error: unknown) {
    super('The commit did not go through, or may not have.');
  }
}

/** The life of an action: validate, write ahead, call the performer, write the outcome. */
export function record(core: Core, plan: Plan): Promise<Outcome> {
  return awaitedByParent(core, run(core, plan));
}

async function run(core: Core, plan: Plan): Promise<Outcome> {
  const caller = currentCaller(core);
  const attempt = new Attempt(core, plan, caller);
  const { id, name } = attempt.row;
  core.leases.hold(id);
  const unwatch = caller?.watched
    ? undefined
    : core.leases.watch(`Action '${name}' ${id}`, attempt.timeoutMs);
  try {
    const input = await core.database.limited(`The schema of '${name}'`, attempt.timeoutMs, () =>
      validate(plan.performer.input, attempt.input),
    );
    if (!core.schema.verifiedForActions) await core.schema.verifyForActions();
    if (input.errors && plan.mustBeValid) throw invalidInput(name, input.errors, attempt.secrets);
    if (input.errors && !plan.pending) return await refuseInput(attempt, input.errors);

    const admitting = core.extensions.admit(plan);
    if (admitting) await admitting;
    const claimed = await claim(attempt);
    if ('replay' in claimed) return claimed.replay;
    attempt.move({ to: 'claimed', recorded: claimed.recorded });
    if (input.errors) return await refuseInput(attempt, input.errors);
    attempt.validated = input.value;
    return await perform(attempt);
  } finally {
    unwatch?.();
    core.leases.release(id);
  }
}

async function perform(attempt: Attempt): Promise<Outcome> {
  let done: Done;
  try {
    const author = attempt.core.extensions.authorOf(attempt);
    if (author) attempt.effects.author = await author;
    done = await attempt.core.database.under(attempt.deadline, () => transactWithRepeats(attempt));
  } catch (error) {
    if (error instanceof Declined) return decline(attempt, error.result);
    if (codeOf(error) === 'SQLITE_BUSY') {
      attempt.core.log.warnOnce(
        'A performer got SQLITE_BUSY. If it uses a Knex instance of your own, use `ctx.db` or `runtime.db` instead.',
      );
    }
    if (error instanceof Settled) throw error.error;
    const { trouble } = await tryWriteFailure(attempt, { error });
    // With no write ahead, the performer is the first to find that the database takes no writes.
    const isReadOnly = attempt.core.database.driver.wire.classify(error) === 'read-only';
    throw isReadOnly && hasCode(trouble, 'DATABASE_UNAVAILABLE') ? trouble : error;
  }
  const { result, row } = done;
  if (attempt.parent) reportToParent(attempt, [...attempt.effects.descendants, { row }]);
  return { ok: true, val: result.val, action: toRecord(row) };
}

function transactWithRepeats(attempt: Attempt, repeats = 0): Promise<Done> {
  const meta = { ...attempt.meta };
  return transact(attempt).catch(async (error: unknown) => {
    // The next call gets the whole time again.
    attempt.deadline?.stop();
    if (!(await shouldRepeat(attempt, error, repeats))) throw error;
    attempt.startOver(meta);
    return transactWithRepeats(attempt, repeats + 1);
  });
}

/** Calls the performer once, and commits its changes with its record, or throws. */
async function transact(attempt: Attempt): Promise<Done> {
  const { core, row, plan, outerScope } = attempt;
  const { database } = core;
  // Beside `transaction: false`, the setting is for its `down` alone.
  const isolation = plan.performer.transaction === false ? undefined : plan.performer.isolation;
  let done: Done | undefined;
  try {
    const early = row.untransacted ? await callAlone(attempt) : undefined;
    const opening = {
      work: attempt,
      locks: openingLocks(attempt),
      author: attempt.effects.author,
      isolation: early ? undefined : (isolation ?? ('default' as const)),
    };
    return await database.transaction(async (scope) => {
      if (outerScope && isolation) await requireIsolation(attempt, scope, isolation);
      const success = await conclude(attempt, scope, early ?? (await call(attempt, scope)));
      attempt.deadline?.meet();
      return (done = Object.assign(success, { scope }));
    }, opening);
  } catch (error) {
    attempt.move({ to: 'ended' });
    if (!done || !hasCode(error, 'COMMIT_UNKNOWN')) throw error;
    await database.overtime(() => confirmCommit(attempt, error));
    done.scope.confirmKept();
    for (const hook of done.scope.afterCommit) await hook(false);
    return done;
  }
}

/** With no transaction. */
function callAlone(attempt: Attempt): Promise<Ok> {
  const { database } = attempt.core;
  return database.inTime(async () => {
    const result = await database.within(undefined, attempt, () => call(attempt, undefined));
    await attempt.effects.leavePool(() => {
      const { scope } = attempt.state;
      return !!scope && database.scope?.session === scope.session;
    });
    attempt.deadline?.meet();
    return result;
  });
}

async function call(attempt: Attempt, scope: Scope | undefined): Promise<Ok> {
  const { performer } = attempt.plan;
  const { effects } = attempt;
  let result: unknown;
  attempt.move({ to: 'performing', scope });
  attempt.deadline?.start();
  // It may call a service, which no savepoint takes back, and a timeout does not wait to be told.
  if (performer.transaction === false && attempt.sharesParentsFate)
    for (let above = attempt.parent; above; above = above.parent) above.effects.addLasting();
  try {
    result = await callPerformer(performer, attempt.validated, actionContext(attempt));
  } finally {
    if (effects.areUnderWay) await effects.settle();
    // Where the database can't say, what fails next tells why.
    if (effects.tracking)
      await effects.tracking.learnColumnTypes(attempt.core.database).catch(() => undefined);
    if (!isResult(result) || !result.ok) attempt.move({ to: 'ended' });
  }
  if (isResult(result) && result.ok) return result;
  throw isResult(result) ? new Declined(result as Fail) : invalidResult(performer.name);
}

/** Runs the sync reactors, which are the last to work in the action's name, and writes the outcome. */
async function conclude(attempt: Attempt, scope: Scope, result: Ok): Promise<Success> {
  attempt.move({ to: 'performing', scope });
  const outcome = attempt.succeeded(result);
  const success = { result, outcome, row: Object.assign({ ...attempt.row }, outcome) };
  const reactions = attempt.core.extensions.react(toRecord(success.row), attempt.plan);
  // With no transaction of its own, its time had stopped.
  attempt.deadline?.start();
  if (reactions) await reactions.finally(() => attempt.effects.settle());
  const concluding = attempt.effects.author?.conclude(scope);
  if (concluding) await concluding.finally(() => attempt.effects.settle());
  attempt.move({ to: 'ended' });
  writeSuccess(attempt, scope, success);
  return success;
}

function refuseInput(attempt: Attempt, errors: FieldErrors): Promise<Outcome> {
  const stored = {
    // Some schema libraries quote the value that they refuse. This runs only if it is to be kept.
    toJSON() {
      const fields = Object.entries(errors).slice(0, MOST_ERRORS_STORED);
      const scrub = (message: string): string => attempt.secrets.scrub(message);
      return {
        errors: Object.fromEntries(
          fields.map(([field, texts]) => [field, texts.slice(0, 3).map(scrub)]),
        ),
      };
    },
  };
  return decline(attempt, fail({ errors }, { result: stored }));
}

async function decline(attempt: Attempt, result: Fail): Promise<Outcome> {
  const { saved } = await tryWriteFailure(attempt, { result });
  return { ok: false, val: result.val, action: saved && toRecord(saved) };
}

/** The caller is owed the performer's own outcome. A record left `running` is for `recover`. */
async function tryWriteFailure(
  attempt: Attempt,
  failure: Failure,
): Promise<{ saved: StoredAction | null; trouble?: unknown }> {
  try {
    return { saved: await attempt.core.database.overtime(() => writeFailure(attempt, failure)) };
  } catch (error) {
    const { name, id } = attempt.row;
    const message = withCauses(attempt.describe(error));
    attempt.core.log.error(`The failure of '${name}' ${id} could not be recorded: ${message}`);
    return { saved: null, trouble: error };
  }
}

/** Writing the failure waits for the commit, if one is under way, and then finds out which it was. */
async function confirmCommit(attempt: Attempt, unknown: RduxError): Promise<void> {
  if ((await tryWriteFailure(attempt, { error: unknown.cause })).saved)
    throw new Settled(unknown.cause);
  const stored = await findById(attempt.core.database, actionsTable, attempt.row.id).catch(
    () => null,
  );
  if (stored?.status !== 'ok') throw new Settled(unknown);
}
