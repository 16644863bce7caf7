import { RduxError } from './errors';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(mins?|minutes?)$/, MINUTE],
  [/^(h|hours?)$/, 60 * MINUTE],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^(y|years?)$/, 365 * DAY],
];

const ISO =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

/**
 * A time as people type it: `2026-03-01` (midnight UTC), an ISO time with its zone, or an age such
 * as `30d`. What could mean two things is refused, where `new Date` would pick one.
 */
export function parseTime(typed: string, label: string): Date {
  const text = typed.trim();
  const refuse = (reason: string): never => {
    throw new RduxError('INVALID_FILTER', `The time '${text}' for \`${label}\` ${reason}.`);
  };

  const [, amount, unit = ''] = /^(\d{1,6}) ?([a-z]+)(?: ago)?$/.exec(text.toLowerCase()) ?? [];
  if (unit === 'm')
    refuse(`could be minutes or months. Write ${amount ?? ''}min, or days such as 30d`);
  if (/^(mo|months?)$/.test(unit)) refuse('depends on which months. Write days, such as 30d');
  const [, unitMs] = UNITS.find(([pattern]) => pattern.test(unit)) ?? [];
  if (unitMs) return new Date(Math.max(Date.now() - Number(amount) * unitMs, 0));

  if (/^\d\d?[/.-]\d\d?[/.-]\d{2,4}\b/.test(text)) {
    refuse('could have the day or the month first. Write it as year-month-day: 2026-03-01');
  }
  const [, day, clock, zone] = ISO.exec(text) ?? [];
  if (day === undefined)
    return refuse('is not understood. Write 2026-03-01, 2026-03-01T09:30Z or 30d');
  if (clock && !zone) refuse('has no time zone. Add Z for UTC, or an offset such as +01:00');
  const offset = zone
    ?.replace(/^(z|utc)$/i, 'Z')
    .replace(/^([+-]\d\d):?(\d\d)?$/, (_, h: string, m?: string) => `${h}:${m ?? '00'}`);
  const time = new Date(clock ? `${day}T${clock}${offset ?? ''}` : day);
  // `new Date` would turn 30 February into 2 March.
  const isReal = !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day);
  return isReal ? time : refuse('does not exist');
}
