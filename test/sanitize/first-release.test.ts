// What the first release could use again can still be used, and what it hid stays hidden.
import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { action, boom, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { C, F, given, S } from './cases';
import cases from './filter-rules.json';

const echo = action('echo', (payload) => ok(payload));
const all = given({
  ...Object.assign({}, ...cases.whereNotReplayed),
  payment: { number: 'C' },
  variable: { masked: true, value: 'S' },
});

onEachDatabase('beside the rules of the first release', (t) => {
  it('numbers that are no counts stay hidden', async () => {
    const payload = {
      reset_tokens: ['123456', '654321'],
      device_tokens: { phone: 123456 },
      spare_tokens: [12345678, 23456789, 34567890],
      sent_tokens: '012345',
      ssn_in: ['123456789'],
      card_number_in: [Number(C)],
      otp_sign_in: 123456,
      token_num: '123456',
      balance_token: '1234567890',
    };
    const counts = { tokens_in: 1200, token_expires_in: 3600, max_token: 4096, num_tokens: 1234 };
    const { action: record } = await t.runtime().perform(echo, { ...payload, ...counts });
    const hidden = Object.fromEntries(Object.keys(payload).map((key) => [key, F]));
    expect(record.payload).to.deep.equal({ ...hidden, ...counts });
  });

  it('a payload that only resembles a secret can be run', async () => {
    const payload = {
      bypass_order_limit: 5000,
      compassOrder: 'nesw',
      id_card: C,
      libraryCard: { number: C },
      loyalty_card_no: C,
      pass: '0b9c1c3e-7a55-4c1e-9d0f-3f7a1b2c4d5e',
      store: { pass: 'weekly' },
      current: { pass: 'second' },
      ticket: { user: 7, pass: 'gold' },
    };
    const runtime = t.runtime();
    expect((await runtime.run((await runtime.store(echo, payload)).id)).val).to.deep.equal(payload);
  });

  it("what a result hid does not spoil a redo's payload or down payload", async () => {
    const undone = [];
    const saves = action('saves', (payload) => ok(1, { result: payload, downPayload: payload }), {
      down: (down) => void undone.push(down),
    });
    const runtime = t.runtime();
    let { action: record } = await runtime.perform(saves, all);
    for (let round = 0; round < 3; round++) {
      await runtime.revert(record.id);
      ({ action: record } = await runtime.retry(record.id));
    }
    expect(undone).to.deep.equal([all, all, all]);
  });

  it("what a failure's result hid does not spoil the next attempts", async () => {
    const declines = action('declines', (payload) =>
      fail(payload, { save: true, result: payload }),
    );
    const runtime = t.runtime();
    let outcome = await runtime.perform(declines, all);
    for (let round = 0; round < 2; round++) outcome = await runtime.retry(outcome.action.id);
    expect(outcome.val).to.deep.equal(all);
  });

  it("what a parent's filter hid in a result stays hidden in a retry", async () => {
    const result = { iban: S, form: `bic=${S}` };
    const child = action('child', () => fail(1, { save: true, result }));
    const parent = action('parent', async (_p, { perform }) => ok(await perform(child, {})), {
      filter: ['iban', 'bic'],
    });
    const runtime = t.runtime();
    const retried = await runtime.retry((await runtime.perform(parent, {})).val.action.id);
    expect(retried.action.result).to.deep.equal({ iban: F, form: `bic=${F}` });
  });

  it("a marker in a payload's own text hides nothing", async () => {
    const payload = { line: `email=${F}`, email: 'ann@example.com' };
    const flaky = action('flaky', (value, { previous }) => (previous ? ok(value) : boom()));
    const runtime = t.runtime();
    const { id } = await runtime.store(flaky, payload);
    await thrownBy(runtime.run(id));
    expect((await runtime.retry(id)).val).to.deep.equal(payload);
  });

  it('a stored action keeps the path that it came from', async () => {
    const runtime = t.runtime();
    const meta = { path: `/reset/${S}`, referer: `https://a.example/${S}`, token: S };
    const { action: record } = await runtime.run((await runtime.store(echo, {}, { meta })).id);
    expect(record.meta).to.deep.equal({ path: `/reset/${F}`, referer: `https://a.example/${F}` });
  });

  describe('a `down` that goes through the tracked changes', () => {
    async function reverted(before, read) {
      const after = Object.fromEntries(Object.keys(before).map((key) => [key, 'new']));
      const edits = action(
        'edits',
        (_payload, { track }) => {
          track('row', { before: { id: 1, ...before }, after: { id: 1, ...after } });
          return ok(1, { downPayload: {} });
        },
        { down: (_down, { original }) => ok(read(original.result.changes['row#1'])) },
      );
      const runtime = t.runtime();
      return (await runtime.revert((await runtime.perform(edits, {})).action.id)).val;
    }

    it('is refused rather than left to skip a column that it used to restore', async () => {
      for (const before of [{ url: all.url }, { session_id: S }])
        await refused(reverted(before, Object.entries), 'PAYLOAD_FILTERED', /down payload/);
    });

    it('skips a password, and can log them all', async () => {
      expect(await reverted({ password: S, name: 'a' }, Object.keys)).to.deep.equal(['name']);
      expect(await reverted({ url: all.url }, JSON.stringify)).to.include(`app:${F}@`);
    });
  });
});
