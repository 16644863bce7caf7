// A definition may carry members of its own, so one that only looks like a setting gets a warning.
import { kindOf } from '../delivery/define';
import type { Log } from '../logger';
import { settingsOf } from '../processes/define';
import type { Process } from '../processes/types';
import { normalizeKey } from '../sanitize/secret-keys';

const SETTINGS: Record<string, string> = {
  action:
    'name call up input down filter unfiltered transaction writeAhead isolation conflictRetries keepSecrets timeoutMs',
  query: 'name call input',
  process: 'name input steps compensate filter unfiltered keepSecrets',
  step: 'action payload when maxAttempts backoff',
  sleep: 'sleepMs when',
  signal: 'waitFor timeoutMs when',
  event: 'name entity data meta canApply apply validate onInvalid encrypt upcast evenIfFailed',
  reactor: 'name on call sync maxAttempts backoff timeoutMs',
  consumer: 'name on call concurrency from timeoutMs',
};

// Whoever writes one of these where it has no effect is counting on it.
const LIMITS = ['timeoutMs', 'maxAttempts', 'backoff', 'when'];

export function warnOfMisspelt(log: Log, definition: { name: string }): void {
  const kind = kindOf(definition) as string;
  check(log, `'${definition.name}'`, definition, kind);
  if (kind !== 'process') return;
  for (const [at, step] of (definition as Process).steps.map(settingsOf).entries()) {
    const stepKind = step.waitFor ? 'signal' : step.action ? 'step' : 'sleep';
    check(log, `step ${at + 1} of '${definition.name}'`, step, stepKind);
  }
}

function check(log: Log, where: string, definition: object, kind: string): void {
  const known = SETTINGS[kind]?.split(' ');
  if (!known) return;
  // A class inherits its static members.
  for (const key in definition) {
    if (known.includes(key)) continue;
    const meant = known.find((setting) => !(setting in definition) && resembles(key, setting));
    if (meant)
      log.warnOnce(
        `In ${where}, \`${key}\` is no setting, and is ignored. Did you mean \`${meant}\`?`,
      );
    else if (LIMITS.some((limit) => !known.includes(limit) && resembles(key, limit)))
      log.warnOnce(
        `In ${where}, \`${key}\` is ignored. The settings here are ${known.join(', ')}.`,
      );
  }
}

/** Alike but for letter case, a unit, or in a longer word one slip of the finger. */
function resembles(key: string, setting: string): boolean {
  const bare = (word: string): string =>
    normalizeKey(word).replace(/(in)?(ms|millis|seconds|secs?|s)$/, '');
  const [a, b] = [bare(key), bare(setting)];
  if (b.length < 5) return a === b;
  const withOneLeftOut = (word: string): string[] => [
    word,
    ...[...word].map((_, at) => word.slice(0, at) + word.slice(at + 1)),
  ];
  return withOneLeftOut(a).some((rest) => withOneLeftOut(b).includes(rest));
}
