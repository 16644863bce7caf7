import { codeOf, hasCode, type FieldErrors, type RduxError } from '../errors';
import { fail, isResult, type Fail, type Ok } from '../result';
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
import type { Plan } from './plan';
import { openingLock } from './streams';
import { writeSuccess } from './success';
import { actionsTable, toRecord, type StoredAction } from './table';
import type { Outcome } from './types';

const MOST_ERRORS_STORED = 100;

/** Carries a `fail` out of the transaction, which rolls it back. */
export class Declined extends Error {
  constructor(readonly result: Fail) {
    super('The performer returned `fail`.');
  }
}

/** The life of an action: validate, write ahead, call the performer, write the outcome. */
export function record(core: Core, plan: Plan): Promise<Outcome> {
  return awaitedByParent(core, run(core, plan));
}

async function run(core: Core, plan: Plan): Promise<Outcome> {
  const attempt = new Attempt(core, plan, currentCaller(core));
  const input = await validate(plan.performer.input, attempt.input);
  if (!core.schema.verified) await core.schema.verify();
  if (input.errors && !plan.pending) return refuseInput(attempt, input.errors);

  core.leases.hold(attempt.row.id);
  try {
    const claimed = await claim(attempt);
    if ('replay' in claimed) return claimed.replay;
    attempt.move({ to: 'claimed', recorded: claimed.recorded });
    if (input.errors) return await refuseInput(attempt, input.errors);
    attempt.validated = input.value;
    return await perform(attempt);
  } finally {
    core.leases.release(attempt.row.id);
  }
}

async function perform(attempt: Attempt): Promise<Outcome> {
  const { core, row } = attempt;
  const { database } = core;
  let done: { result: Ok; row: StoredAction; scope: Scope } | undefined;
  try {
    if (row.untransacted) attempt.move({ to: 'performing', scope: undefined });
    const early = row.untransacted
      ? await database.within(undefined, attempt, () => call(attempt))
      : undefined;
    await database.transaction(
      async (scope) => {
        attempt.move({ to: 'performing', scope });
        const result = early ?? (await call(attempt));
        const outcome = attempt.succeeded(result);
        const success = { result, outcome, row: { ...row, ...outcome } };
        const reactions = core.extensions.react(toRecord(success.row));
        if (reactions) await reactions.finally(() => attempt.effects.settle());
        attempt.move({ to: 'ended' });
        await writeSuccess(attempt, scope, success);
        done = { result, scope, row: success.row };
      },
      { lock: openingLock(attempt), work: attempt },
    );
  } catch (error) {
    attempt.move({ to: 'ended' });
    if (error instanceof Declined) return decline(attempt, error.result);
    if (codeOf(error) === 'SQLITE_BUSY') {
      core.log.warnOnce(
        'A performer got SQLITE_BUSY. If it uses a Knex instance of your own, use `ctx.db` or `runtime.db` instead.',
      );
    }
    if (!done || !hasCode(error, 'COMMIT_UNKNOWN')) {
      await tryWriteFailure(attempt, { error });
      throw error;
    }
    await confirmCommit(attempt, error);
    for (const hook of done.scope.afterCommit) await hook(false);
  }
  const { result, row: saved } = done as NonNullable<typeof done>;
  if (attempt.parent) reportToParent(attempt, [...attempt.effects.descendants, { row: saved }]);
  return { ok: true, val: result.val, action: toRecord(saved) };
}

async function call(attempt: Attempt): Promise<Ok> {
  const { performer } = attempt.plan;
  let result: unknown;
  try {
    result = await callPerformer(performer, attempt.validated, actionContext(attempt));
  } catch (error) {
    await attempt.effects.settle();
    attempt.move({ to: 'ended' });
    throw error;
  }
  if (attempt.effects.areUnderWay) await attempt.effects.settle();
  if (isResult(result) && result.ok) return result;
  attempt.move({ to: 'ended' });
  throw isResult(result) ? new Declined(result as Fail) : invalidResult(performer.name);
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
  const saved = await tryWriteFailure(attempt, { result });
  return { ok: false, val: result.val, action: saved && toRecord(saved) };
}

/** The caller is owed the performer's own outcome. A record left `running` is for `recover`. */
async function tryWriteFailure(attempt: Attempt, failure: Failure): Promise<StoredAction | null> {
  try {
    return await writeFailure(attempt, failure);
  } catch (error) {
    const { name, id } = attempt.row;
    const { message } = attempt.describe(error);
    attempt.core.log.error(`The failure of '${name}' ${id} could not be recorded: ${message}`);
    return null;
  }
}

/** Writing the failure waits for the commit, if one is under way, and then finds out which it was. */
async function confirmCommit(attempt: Attempt, unknown: RduxError): Promise<void> {
  if (await tryWriteFailure(attempt, { error: unknown.cause })) throw unknown.cause;
  const stored = await findById(attempt.core.database, actionsTable, attempt.row.id).catch(
    () => null,
  );
  if (stored?.status !== 'ok') throw unknown;
}
