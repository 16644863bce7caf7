import { isObject } from '../validation';
import { FILTERED } from './spans';

/** Whether `stored` is what some filter, of whichever release or settings, makes of `whole`. */
export function isFilteredFrom(stored: unknown, whole: unknown): boolean {
  if (stored === whole) return true;
  if (stored === FILTERED) return whole !== null && whole !== undefined;
  if (typeof stored === 'string') return typeof whole === 'string' && fitsText(stored, whole);
  if (Array.isArray(stored)) {
    if (!Array.isArray(whole) || whole.length !== stored.length) return false;
    return stored.every((item, at) => isFilteredFrom(item, whole[at]));
  }
  if (!isObject(stored) || !isObject(whole)) return false;
  const keys = Object.keys(stored);
  return (
    keys.length === Object.keys(whole).length &&
    keys.every((key) => Object.hasOwn(whole, key) && isFilteredFrom(stored[key], whole[key]))
  );
}

/** A marker stands for one value, and not for further parameters or fields. */
function fitsText(stored: string, whole: string): boolean {
  const [first = '', ...rest] = stored.split(FILTERED);
  if (rest.length === 0 || !whole.startsWith(first)) return false;
  let from = first.length;
  return rest.every((part, index) => {
    const at = index === rest.length - 1 ? whole.length - part.length : whole.indexOf(part, from);
    const fits = at > from && whole.startsWith(part, at) && !/&|",/.test(whole.slice(from, at));
    from = at + part.length;
    return fits;
  });
}
