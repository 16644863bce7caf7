// Times as databases write them. `new Date(text)` guesses at these: it takes year 0001 for 2001,
// fails on an offset with seconds, and reads what has no zone in the machine's.
import { RduxError } from '../errors';

const TIME =
  /^([+-]\d{6}|\d{4,6})-(\d\d)-(\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)? ?(Z|[+-]\d\d(?::?\d\d){0,2})?( BC)?$/i;

// The calendar repeats after 400 years, which brings any year into the range of a Date.
const CYCLE_YEARS = 400;
const CYCLE_MS = 146_097 * 86_400_000;

interface Instant {
  /** To the second, and `cycles` too early. */
  date: Date;
  cycles: number;
  fraction: string;
}

function instantOf(text: string): Instant | undefined {
  const [, digits, month, day, hour = 0, minute = 0, second = 0, fraction = '', zone = '', era] =
    TIME.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const year = era ? 1 - Number(digits) : Number(digits);
  const cycles = Math.floor((year - 2000) / CYCLE_YEARS);
  const midnight = new Date(Date.UTC(year - cycles * CYCLE_YEARS, Number(month) - 1, Number(day)));
  if (midnight.getUTCMonth() !== Number(month) - 1 || +hour > 24 || +minute > 59 || +second > 60)
    return undefined;
  const [hours = 0, minutes = 0, seconds = 0] = (zone.match(/\d\d/g) ?? []).map(Number);
  const offset = (zone.startsWith('-') ? -1 : 1) * (hours * 3600 + minutes * 60 + seconds);
  const clock = +hour * 3600 + +minute * 60 + +second;
  return { date: new Date(midnight.getTime() + (clock - offset) * 1000), cycles, fraction };
}

/** ISO 8601, or PostgreSQL's form of it. With no zone it is UTC. Undefined where no Date can hold it. */
export function readTime(text: string): Date | undefined {
  const instant = instantOf(text);
  if (!instant) return undefined;
  const ms = Number(instant.fraction.padEnd(3, '0').slice(0, 3));
  const date = new Date(instant.date.getTime() + instant.cycles * CYCLE_MS + ms);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

export function hasZone(text: string): boolean {
  return Boolean(TIME.exec(text)?.[8]);
}

/** One text for one instant, with all its digits, as PostgreSQL writes it in UTC. */
export function inUtc(text: string): string {
  const instant = instantOf(text);
  if (!instant) return text;
  const { date, cycles, fraction } = instant;
  const year = date.getUTCFullYear() + cycles * CYCLE_YEARS;
  const digits = String(year < 1 ? 1 - year : year).padStart(4, '0');
  const rest = date.toISOString().slice(4, 19).replace('T', ' ');
  const decimals = `.${fraction}`.replace(/\.?0*$/, '');
  return `${digits}${rest}${decimals}+00${year < 1 ? ' BC' : ''}`;
}

/** The instant at which this machine's clock shows what `wall` shows in UTC. */
export function fromLocalClock(wall: Date): Date {
  const local = new Date(2000, 0, 1, 12);
  local.setFullYear(wall.getUTCFullYear(), wall.getUTCMonth(), wall.getUTCDate());
  local.setHours(
    wall.getUTCHours(),
    wall.getUTCMinutes(),
    wall.getUTCSeconds(),
    wall.getUTCMilliseconds(),
  );
  return local;
}

/** The day that a Date stands for: its local day, as pg has it, unless it is midnight UTC. */
export function dayOf(date: Date): string {
  const day = new Date(date);
  if (date.getTime() % 86_400_000 !== 0)
    day.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  return day.toISOString().replace(/T.*/, '');
}

export function unreadableTime(): RduxError {
  return new RduxError(
    'INVALID_CONFIG',
    "The database wrote a date in a form that could be misread. On PostgreSQL, `DateStyle` must be ISO: `alter role … set datestyle = 'ISO'`.",
  );
}
