import { checkPerformer, isPerformer } from '../actions/define';
import { plainPerformer } from '../actions/performer-class';
import { refuseMisspelt, requireDefinition, requireName } from '../actions/registry';
import type { Performer } from '../actions/types';
import { checkAttempts } from '../delivery/backoff';
import type { Untyped } from '../record';
import { Filter } from '../sanitize/filter';
import { isObject, isSchema, type Schema } from '../validation';
import type {
  ActionStep,
  NoStep,
  Process,
  ProcessSettings,
  SignalStep,
  Sleep,
  Step,
  StepVal,
} from './types';

/** Only a process with `input` can refuse its payload, and so store nothing. */
type ProcessOf<Payload, In, Val> = [In] extends [never]
  ? Process<Payload, Val, never>
  : Process<In, Val>;

/** The `val` of the last of these steps to run. Each is its action, what its function returns, and its `when`. */
type After<Steps, Before = NoStep> = Steps extends [
  [infer A, infer Returned, infer When],
  ...infer Rest,
]
  ? After<Rest, ValAfter<A, Returned, When, Before>>
  : Before;

type ValAfter<A, Returned, When, Before> = [A | Returned] extends [never]
  ? Before
  : [A, Returned] extends [Sleep, never]
    ? Before
    : StepVal<A, Returned> | ([When] extends [never] ? never : Before);

/** An eighth step may not be the last. */
type LastVal<Steps, Eighth> = [Eighth] extends [never] ? OrUndefined<After<Steps>> : Untyped;

type OrUndefined<Val> = Val extends NoStep ? undefined : Val;

/**
 * Steps that run in order, each as an action of its own, and go on after a crash.
 * In the first eight, `prev.val` has the type of the last step that ran.
 *
 * @example
 * const subscribe = defineProcess({
 *   name: 'subscription.create',
 *   compensate: true,
 *   steps: [createUser, { waitFor: pay, timeoutMs: 3_600_000 }, { action: welcome, maxAttempts: 5 }],
 * });
 */
export function defineProcess<
  Payload = Untyped,
  In = never,
  A1 extends Performer | Sleep = never,
  R1 = never,
  A2 extends Performer | Sleep = never,
  R2 = never,
  A3 extends Performer | Sleep = never,
  R3 = never,
  A4 extends Performer | Sleep = never,
  R4 = never,
  A5 extends Performer | Sleep = never,
  R5 = never,
  A6 extends Performer | Sleep = never,
  R6 = never,
  A7 extends Performer | Sleep = never,
  R7 = never,
  A8 extends Performer | Sleep = never,
  R8 = never,
  W1 = never,
  W2 = never,
  W3 = never,
  W4 = never,
  W5 = never,
  W6 = never,
  W7 = never,
  W8 = never,
>(
  definition: ProcessSettings & {
    input?: Schema<In, Payload>;
    steps: readonly [
      Step<Payload, NoStep, A1, R1, W1>?,
      Step<Payload, After<[[A1, R1, W1]]>, A2, R2, W2>?,
      Step<Payload, After<[[A1, R1, W1], [A2, R2, W2]]>, A3, R3, W3>?,
      Step<Payload, After<[[A1, R1, W1], [A2, R2, W2], [A3, R3, W3]]>, A4, R4, W4>?,
      Step<Payload, After<[[A1, R1, W1], [A2, R2, W2], [A3, R3, W3], [A4, R4, W4]]>, A5, R5, W5>?,
      Step<
        Payload,
        After<[[A1, R1, W1], [A2, R2, W2], [A3, R3, W3], [A4, R4, W4], [A5, R5, W5]]>,
        A6,
        R6,
        W6
      >?,
      Step<
        Payload,
        After<[[A1, R1, W1], [A2, R2, W2], [A3, R3, W3], [A4, R4, W4], [A5, R5, W5], [A6, R6, W6]]>,
        A7,
        R7,
        W7
      >?,
      Step<
        Payload,
        After<
          [
            [A1, R1, W1],
            [A2, R2, W2],
            [A3, R3, W3],
            [A4, R4, W4],
            [A5, R5, W5],
            [A6, R6, W6],
            [A7, R7, W7],
          ]
        >,
        A8,
        R8,
        W8
      >?,
      ...Step<Payload>[],
    ];
  },
): ProcessOf<
  Payload,
  In,
  LastVal<
    [
      [A1, R1, W1],
      [A2, R2, W2],
      [A3, R3, W3],
      [A4, R4, W4],
      [A5, R5, W5],
      [A6, R6, W6],
      [A7, R7, W7],
      [A8, R8, W8],
    ],
    A8 | R8
  >
>;
export function defineProcess(given: object): Process {
  const definition = given as Process;
  const { name, input, steps } = definition;
  requireName(name, 'A process');
  requireDefinition(!input || isSchema(input), name, '`input` must be a Standard Schema');
  requireDefinition(Array.isArray(steps) && steps.length > 0, name, '`steps` must not be empty');
  for (const step of steps) checkStep(name, step);
  refuseMisspelt(definition, 'input compensate filter keepSecrets');
  Filter.none.under(definition);
  return { ...definition, rduxKind: 'process' };
}

function checkStep(name: string, step: unknown): void {
  const action = actionAsWritten(step);
  if (action === undefined && typeof step === 'function') return;
  const settings = settingsOf(step);
  const { when, sleepMs, waitFor, timeoutMs } = settings;
  const kinds = ['action', 'waitFor', 'sleepMs'].filter((key) => key in settings);
  requireDefinition(kinds.length <= 1, name, `a step can't have both \`${kinds.join('` and `')}\``);
  requireDefinition(
    when === undefined || typeof when === 'function',
    name,
    '`when` must be a function',
  );
  if ('sleepMs' in settings) return requireDuration(sleepMs, name, 'sleepMs');
  checkPerformer(action);
  requireDefinition(!('rduxKind' in action), name, `the step '${action.name}' must be an action`);
  if (!waitFor) checkAttempts(name, settings);
  else if (timeoutMs !== undefined) requireDuration(timeoutMs, name, 'timeoutMs');
}

// A thousand years, which a Date can still hold.
const LONGEST_WAIT_MS = 3e13;

function requireDuration(ms: unknown, name: string, setting: string): void {
  const holds = typeof ms === 'number' && ms >= 0 && ms <= LONGEST_WAIT_MS;
  requireDefinition(holds, name, `\`${setting}\` must be a number of milliseconds, 0 or more`);
}

export type StepSettings = Partial<ActionStep & SignalStep & Sleep> & {
  when?: (payload: unknown, prev: unknown) => unknown;
};

/** Empty for a bare action, and for a function. */
export function settingsOf(step: unknown): StepSettings {
  return isObject(step) && !isPerformer(step) ? step : {};
}

/** Undefined for a sleep, and for a function step, whose action is only known once it runs. */
export function actionOf(step: unknown): Performer | undefined {
  return plainPerformer(actionAsWritten(step));
}

export function actionAsWritten(step: unknown): Performer | undefined {
  const { action, waitFor } = settingsOf(step);
  return isPerformer(step) ? step : (action ?? waitFor);
}

/** Stored with the process, to notice a definition that changes under it. */
export function stepNames({ steps }: Process): string[] {
  return steps.map((step, index) =>
    'sleepMs' in settingsOf(step)
      ? 'sleep'
      : (actionOf(step) ?? (step as () => unknown)).name || `step ${index + 1}`,
  );
}

/** Whether one of its steps is a wait, or may become one. */
export function hasWaits({ steps }: Process): boolean {
  return steps
    .map(settingsOf)
    .some(
      ({ sleepMs, waitFor, maxAttempts, backoff }) =>
        (sleepMs ?? waitFor ?? maxAttempts ?? backoff) !== undefined,
    );
}
