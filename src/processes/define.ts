import { checkPerformer, isPerformer } from '../actions/define';
import { refuseMisspelt, requireDefinition, requireName } from '../actions/registry';
import type { Performer } from '../actions/types';
import type { Untyped } from '../record';
import { Filter } from '../sanitize/filter';
import { isSchema, type Schema } from '../validation';
import type { NoStep, Process, ProcessSettings, Step, StepVal } from './types';

/** Only a process with `input` can refuse its payload, and so store nothing. */
type ProcessOf<Payload, In, Val> = [In] extends [never]
  ? Process<Payload, Val, never>
  : Process<In, Val>;

type LastVal<Steps, Val = Untyped> = Steps extends [[infer A, infer Returned], ...infer Rest]
  ? [A | Returned] extends [never]
    ? Val
    : LastVal<Rest, StepVal<A, Returned>>
  : Untyped;

/**
 * Steps that run in order, each as an action of its own, and go on after a crash.
 * In the first eight, `prev.val` has the type of the step before.
 *
 * @example
 * const subscribe = defineProcess({
 *   name: 'subscription.create',
 *   compensate: true,
 *   steps: [createUser, { action: addCard, payload: (p, prev) => ({ ...p, user_id: prev.val.id }) }],
 * });
 */
export function defineProcess<
  Payload = Untyped,
  In = never,
  A1 extends Performer = never,
  R1 = never,
  A2 extends Performer = never,
  R2 = never,
  A3 extends Performer = never,
  R3 = never,
  A4 extends Performer = never,
  R4 = never,
  A5 extends Performer = never,
  R5 = never,
  A6 extends Performer = never,
  R6 = never,
  A7 extends Performer = never,
  R7 = never,
  A8 extends Performer = never,
  R8 = never,
>(
  definition: ProcessSettings & {
    input?: Schema<In, Payload>;
    steps: readonly [
      Step<Payload, NoStep, A1, R1>?,
      Step<Payload, StepVal<A1, R1>, A2, R2>?,
      Step<Payload, StepVal<A2, R2>, A3, R3>?,
      Step<Payload, StepVal<A3, R3>, A4, R4>?,
      Step<Payload, StepVal<A4, R4>, A5, R5>?,
      Step<Payload, StepVal<A5, R5>, A6, R6>?,
      Step<Payload, StepVal<A6, R6>, A7, R7>?,
      Step<Payload, StepVal<A7, R7>, A8, R8>?,
      ...Step<Payload>[],
    ];
  },
): ProcessOf<
  Payload,
  In,
  LastVal<[[A1, R1], [A2, R2], [A3, R3], [A4, R4], [A5, R5], [A6, R6], [A7, R7], [A8, R8]]>
>;
export function defineProcess(given: object): Process {
  const definition = given as Process;
  const { name, input, steps, filter } = definition;
  requireName(name, 'A process');
  requireDefinition(!input || isSchema(input), name, '`input` must be a Standard Schema');
  requireDefinition(steps instanceof Array && steps.length > 0, name, '`steps` must not be empty');
  for (const step of steps) {
    const action = actionOf(step);
    if (action === undefined && typeof step === 'function') continue;
    checkPerformer(action);
    requireDefinition(!('rduxKind' in action), name, `the step '${action.name}' must be an action`);
  }
  refuseMisspelt(definition, 'input compensate filter keepSecrets');
  Filter.none.with(filter);
  return { ...definition, rduxKind: 'process' };
}

/** Undefined for a function step, whose action is only known once it runs. */
export function actionOf(step: unknown): Performer | undefined {
  return isPerformer(step) ? step : (step as { action?: Performer } | undefined)?.action;
}

/** Stored with the process, to notice a definition that changes under it. */
export function stepNames({ steps }: Process): string[] {
  return steps.map(
    (step, index) => (actionOf(step) ?? (step as () => unknown)).name || `step ${index + 1}`,
  );
}
