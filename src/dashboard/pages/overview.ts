import { requireFilter } from '../../sql/conditions';
import { activity, FAILURES_SAMPLED, frequentFailures } from '../activity';
import { chart } from '../chart';
import { card, empty, heading, number, shortened, table } from '../components';
import { html, type Html } from '../html';
import type { Page, View } from '../view';

const HOUR = 3_600_000;
const iso = (time: Date): string => time.toISOString();

const RANGES = new Map([
  ['1h', { spanMs: HOUR / 30, count: 30, label: (time: Date) => iso(time).slice(11, 16) }],
  ['24h', { spanMs: HOUR, count: 24, label: (time: Date) => iso(time).slice(11, 16) }],
  [
    '7d',
    {
      spanMs: 6 * HOUR,
      count: 28,
      label: (time: Date) => iso(time).slice(5, 16).replace('T', ' '),
    },
  ],
  ['30d', { spanMs: 24 * HOUR, count: 30, label: (time: Date) => iso(time).slice(0, 10) }],
]);

const MOST_COUNTED = 50;

interface Found {
  items: unknown[];
  cursor: string | null;
}

const sizeOf = ({ items, cursor }: Found): string => `${items.length}${cursor ? '+' : ''}`;

export const overviewPage: Page = async (view) => {
  const { runtime, engine } = view;
  const { range: chosen = '24h' } = view.query('range');
  const range = RANGES.get(chosen);
  requireFilter(range, 'range', `one of ${[...RANGES.keys()].join(', ')}`);
  const since = new Date(Date.now() - range.spanMs * range.count);
  const limit = MOST_COUNTED;
  const [buckets, failures, interrupted, stuck, dead, waiting, cancelled, consumers] =
    await Promise.all([
      activity(engine.core.database, range.spanMs, range.count),
      frequentFailures(engine.core.database, since),
      runtime.actions.find({ status: 'interrupted', since, limit }),
      runtime.processes.find({ status: 'stuck', limit }),
      runtime.jobs.find({ status: 'dead', limit }),
      runtime.processes.find({ status: 'waiting', limit }),
      runtime.processes.find({ status: 'cancelled', since, limit }),
      runtime.consumers.list(),
    ]);

  const about = buckets.some(({ estimated }) => estimated) ? '≈ ' : '';
  const sum = (key: 'ok' | 'failed' | 'cancelled'): number =>
    buckets.reduce((total, bucket) => total + bucket[key], 0);
  const attention = (
    label: string,
    page: Found,
    path: string,
    query: Record<string, string>,
  ): Html => tile(view, label, sizeOf(page), page.items.length > 0, path, query);
  const ranges = [...RANGES.keys()].map(
    (name) =>
      html`<a href="${view.url('/', { range: name })}" aria-current="${String(name === chosen)}"
        >${name}</a
      >`,
  );
  const legend = html`<span class="legend"
    ><i class="ok"></i>succeeded <i class="failed"></i>failed
    <i class="cancelled"></i>cancelled</span
  >`;

  const body = html`${heading('Overview', html`<nav class="tabs" aria-label="Time range">${ranges}</nav>`)}
    <div class="tiles">
      ${tile(view, 'Succeeded', about + number(sum('ok')), false, '/actions', { status: 'ok', since: chosen })}
      ${tile(view, 'Failed', about + number(sum('failed')), sum('failed') > 0, '/actions', { status: 'failed', since: chosen })}
      ${attention('Interrupted', interrupted, '/actions', { status: 'interrupted', since: chosen })}
      ${attention('Stuck processes', stuck, '/processes', { status: 'stuck' })}
      ${attention('Dead jobs', dead, '/jobs', { status: 'dead' })}
      ${tile(view, 'Waiting processes', sizeOf(waiting), false, '/processes', { status: 'waiting' })}
      ${tile(view, 'Cancelled actions', about + number(sum('cancelled')), false, '/actions', { status: 'cancelled', since: chosen })}
      ${tile(view, 'Cancelled processes', sizeOf(cancelled), false, '/processes', { status: 'cancelled', since: chosen })}
    </div>
    ${card(
      'Actions over time',
      sum('ok') + sum('failed') + sum('cancelled') === 0
        ? empty(
            html`No actions in this time. Each <code>req.perform(action)</code> will show here.`,
          )
        : chart(view, buckets, range.label),
      legend,
    )}
    <div class="columns">
      ${card(
        'Most frequent failures',
        table(
          failures,
          {
            Action: ({ name }) => view.link(name, '/actions', { name, status: 'failed' }),
            Error: ({ error }) => shortened(error, 100),
            Count: ({ count }) => count,
          },
          'Nothing failed in this time.',
        ),
        html`<span class="muted">of the latest ${FAILURES_SAMPLED}</span>`,
      )}
      ${card(
        'Consumers',
        table(
          consumers,
          {
            Name: ({ name }) => name,
            Cursor: ({ cursor }) => number(cursor),
            Lag: ({ lag }) => number(lag),
            'Last error': ({ lastError }) =>
              lastError &&
              view.link(shortened(lastError.message, 100), `/events/${lastError.eventId}`),
          },
          html`No consumers. <code>defineConsumer</code> makes one that reads events in order.`,
        ),
      )}
    </div>`;
  return { title: 'Overview', section: 'Overview', body };
};

function tile(
  view: View,
  label: string,
  value: string,
  alarming: boolean,
  path: string,
  query: Record<string, string>,
): Html {
  return html`<a class="tile ${alarming && 'bad'}" href="${view.url(path, query)}"
    ><span>${label}</span><strong>${value}</strong></a
  >`;
}
