import type { Span } from './spans';

// A shorter value is taken out only where it stands alone, or `s` would riddle every message.
const DISTINCT_LENGTH = 4;
const HEAD = 32;
const MOST_WITH_ONE_HEAD = 8;

/** Secrets that begin alike. Past a few, only the greatest length is kept. */
interface Group {
  forms: string[];
  crowdLength: number;
}

/** Finds any of its texts inside another, in a time that does not depend on how many it has. */
export class SecretIndex {
  private readonly byHead = new Map<string, Group | undefined>();
  private readonly headLengths = new Set<number>();
  private readonly firstUnits = new Set<number>();

  add(form: string): void {
    if (form === '') return;
    const head = form.slice(0, HEAD);
    this.headLengths.add(head.length);
    this.firstUnits.add(form.charCodeAt(0));
    if (head.length < HEAD) return void this.byHead.set(head, undefined);
    const group = this.byHead.get(head) ?? { forms: [], crowdLength: 0 };
    this.byHead.set(head, group);
    if (group.forms.includes(form)) return;
    if (group.forms.length < MOST_WITH_ONE_HEAD) group.forms.push(form);
    else group.crowdLength = Math.max(group.crowdLength, form.length);
  }

  /** Those that begin before `limit`. A long one is found also where its end was cut off. */
  find(text: string, limit: number, shortest: number): Span[] {
    const spans: Span[] = [];
    for (let start = 0; start < limit; start++) {
      if (!this.firstUnits.has(text.charCodeAt(start))) continue;
      const end = start + this.longestAt(text, start, limit, shortest);
      if (end > start) spans.push({ start, end });
      start = Math.max(start, end - HEAD);
    }
    return spans;
  }

  private longestAt(text: string, start: number, limit: number, shortest: number): number {
    let longest = 0;
    for (const length of this.headLengths) {
      if (length < shortest || length <= longest || start + length > text.length) continue;
      const head = text.slice(start, start + length);
      if (!this.byHead.has(head)) continue;
      const around = text.charAt(start - 1) + text.charAt(start + length);
      if (length < DISTINCT_LENGTH && /[\p{L}\p{N}]/u.test(around)) continue;
      const { forms = [], crowdLength = 0 } = this.byHead.get(head) ?? {};
      const shared = forms.map((form) => sharedLength(form, text, start, limit));
      longest = Math.max(length, crowdLength, ...shared);
    }
    return longest;
  }
}

function sharedLength(form: string, text: string, start: number, limit: number): number {
  let length = HEAD;
  while (start + length < limit && length < form.length && form[length] === text[start + length])
    length++;
  return length;
}
