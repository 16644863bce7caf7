import { expect } from 'chai';
import { parseTime } from '../../src/dates';
import { refused } from '../support/helpers';

describe('times as people type them', () => {
  it('takes dates, ISO times and ages', () => {
    const iso = (text) => parseTime(text, 'since').toISOString();
    expect(iso(' 2026-03-01 ')).to.equal('2026-03-01T00:00:00.000Z');
    for (const text of [
      '2026-03-01T08:30Z',
      '2026-03-01t08:30:00.000z',
      '2026-03-01 09:30 +01:00',
      '2026-03-01 09:30:00+01',
      '2026-03-01T14:00+0530',
      '2026-03-01 08:30 UTC',
    ]) {
      expect(iso(text), text).to.equal('2026-03-01T08:30:00.000Z');
    }
    for (const [text, minutes] of Object.entries({
      '30d': 43_200,
      '2 weeks ago': 20_160,
      '12H': 720,
      '15min': 15,
    })) {
      expect(Math.round((Date.now() - parseTime(text, 'since')) / 60_000), text).to.equal(minutes);
    }
  });

  it('refuses what is ambiguous or impossible, with the reason', async () => {
    const cases = {
      '01/02/2026': /day or the month/,
      '1.2.26': /day or the month/,
      '3m': /minutes or months/,
      '2026-03-01T09:30': /no time zone/,
      '2026-02-30': /does not exist/,
      '2026-13-01': /does not exist/,
      '2026-03-01T25:00Z': /does not exist/,
      30: /not understood/,
      '': /not understood/,
    };
    for (const [text, reason] of Object.entries(cases))
      await refused(() => parseTime(text, 'since'), 'INVALID_FILTER', reason);
  });
});
