import type { Bucket } from './activity';
import { number } from './components';
import { html, type Html } from './html';
import type { View } from './view';

/** Stacked bars that stretch to any width. Each is a link to the actions that it counts. */
export function chart(view: View, buckets: Bucket[], label: (time: Date) => string): Html {
  const tallest = Math.max(
    1,
    ...buckets.map(({ ok, failed, cancelled }) => ok + failed + cancelled),
  );
  const top = roundUp(tallest);
  const width = 100 / buckets.length;
  const percent = (count: number): number => (count === 0 ? 0 : Math.max((count / top) * 100, 1.5));

  const bars = buckets.map(({ since, until, ok, failed, cancelled, estimated }, index) => {
    const counts = `${number(ok)} succeeded, ${number(failed)} failed, ${number(cancelled)} cancelled`;
    const text = `${label(since)}: ${estimated ? 'about ' : ''}${counts}`;
    const rect = (kind: string, from: number, height: number): Html =>
      html`<rect
        class="${kind}"
        x="${(index + 0.12) * width}%"
        width="${width * 0.76}%"
        y="${100 - from - height}%"
        height="${height}%"
        rx="2"
      />`;
    if (ok + failed + cancelled === 0) return undefined;
    const href = view.url('/actions', { since: since.toISOString(), until: until.toISOString() });
    const parts = [
      rect('ok', 0, percent(ok)),
      rect('failed', percent(ok), percent(failed)),
      rect('cancelled', percent(ok) + percent(failed), percent(cancelled)),
    ];
    return html`<a href="${href}" aria-label="${text}"><title>${text}</title>${parts}</a>`;
  });
  const lines = [0, 50, 100].map((y) => html`<line x1="0" x2="100%" y1="${y}%" y2="${y}%" />`);
  const ticks = [0, Math.floor(buckets.length / 2), buckets.length - 1].map(
    (index) => html`<span>${label((buckets[index] as Bucket).since)}</span>`,
  );
  return html`<div class="chart">
    <div class="scale" aria-hidden="true">
      <span>${number(top)}</span><span>${number(top / 2)}</span><span>0</span>
    </div>
    <svg role="group" aria-label="Actions over time">${lines}${bars}</svg>
    <div class="ticks" aria-hidden="true">${ticks}</div>
  </div>`;
}

/** The next even number that makes a tidy scale. */
function roundUp(count: number): number {
  const step = 2 * 10 ** Math.max(Math.floor(Math.log10(count / 2)), 0);
  return Math.ceil(count / step) * step;
}
