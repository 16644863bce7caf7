export const FILTERED = '[FILTERED]';

/** A part of a text. */
export interface Span {
  start: number;
  end: number;
  /** Goes around the marker, so that JSON stays JSON where a number or an object was. */
  quote?: string;
}

/** Where `stop`, a global pattern, first matches from `from` on. The text's end if nowhere. */
export function nextStop(text: string, stop: RegExp, from: number): number {
  stop.lastIndex = from;
  return stop.exec(text)?.index ?? text.length;
}

/** In order, with those that touch made one. */
export function merged(spans: readonly Span[]): Span[] {
  const result: Span[] = [];
  for (const span of spans.toSorted((a, b) => a.start - b.start || b.end - a.end)) {
    const last = result.at(-1);
    if (!last || span.start > last.end) result.push(span);
    else if (span.end > last.end) result[result.length - 1] = { ...last, end: span.end };
  }
  return result;
}

export function withMarkers(text: string, spans: readonly Span[]): string {
  const parts: string[] = [];
  let from = 0;
  for (const { start, end, quote = '' } of merged(spans)) {
    if (start >= text.length) break;
    parts.push(text.slice(from, start), quote + FILTERED + quote);
    from = end;
  }
  return parts.join('') + text.slice(from);
}
