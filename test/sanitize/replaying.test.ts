import { expect } from 'chai';
import { defineEvent, defineProcess, fail, ok } from 'rdux';
import { digest } from '../../src/sanitize/digest';
import { action, boom, ending, newKey, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { C, F, given, hidden, S } from './cases';
import cases from './filter-rules.json';

const all = Object.assign({}, ...cases.whereNotReplayed);
const echo = action('echo', (payload) => ok(payload));

onEachDatabase('filtered values that are used again', (t) => {
  const strict = () => ({ defaultFilter: 'strict', keys: [newKey('a')] });
  const lastId = async () => (await t.actions()).at(-1).id;

  /** Gives back, through each kind of storage, what it was given. */
  async function roundTrips(options, settings) {
    const seen = [];
    const noting = action(
      'noting',
      (payload, { note, previous }) => {
        if (!previous) return (note(payload), boom());
        seen.push(payload, { ...previous.result });
        return ok(payload, { downPayload: payload });
      },
      { ...settings, down: (down) => void seen.push(down) },
    );
    const first = action('first', (payload) => ok(payload), settings);
    const signalled = action('signalled', (payload) => (seen.push(payload), ok()), settings);
    const last = action(
      'last',
      (payload, { process, opts }) => {
        if (!opts.works) return fail();
        seen.push(payload, process.steps[0].val);
        return ok();
      },
      settings,
    );
    const steps = [first, last, { waitFor: signalled }];
    const process = defineProcess({ name: 'process', steps, ...settings });
    const runtime = t.runtime({ ...options, register: [process] });

    await thrownBy(runtime.perform(noting, given(all)));
    await runtime.revert((await runtime.retry(await lastId())).action.id);
    const keyed = () => runtime.perform(first, given(all), { idempotencyKey: 'k' });
    seen.push((await keyed().then(keyed)).val);
    const { id } = (await runtime.start(process, given(all))).process;
    await runtime.resume(id, { opts: { works: true } });
    await runtime.signal(id, signalled, given(all));
    expect(seen).to.deep.equal(Array(7).fill(given(all)));
  }

  it('come back whole by default', () => roundTrips({}, {}));

  it('come back whole and stay hidden when strict, with keepSecrets', async () => {
    await roundTrips(strict(), { keepSecrets: true });
    expect(await t.dump()).not.to.include(S);
  });

  it('are refused when strict, and a half-filtered note is never read', async () => {
    const read = [];
    const noting = action('noting', (_payload, { note, previous }) => {
      if (!previous) return (note({ ...given(all), plain: 1 }), boom());
      for (const key of ['url', 'headers', 'plain'])
        read.push(ending(Promise.resolve().then(() => previous.result[key])));
      return ok();
    });
    const runtime = t.runtime({ defaultFilter: 'strict' });
    await refused(runtime.enqueue(echo, given(cases.whereNotReplayed[0])), 'PAYLOAD_FILTERED');
    await thrownBy(runtime.perform(noting, {}));
    await runtime.retry(await lastId());
    expect(await Promise.all(read)).to.deep.equal(['PAYLOAD_FILTERED', 'PAYLOAD_FILTERED', 'done']);
  });

  it('are refused in a result that is itself a half-filtered text', async () => {
    const declines = action('declines', (_payload, { previous }) =>
      previous ? ok(previous.result) : fail(1, { save: true, result: `token=${S}` }),
    );
    const runtime = t.runtime();
    await refused(
      runtime.retry((await runtime.perform(declines, {})).action.id),
      'PAYLOAD_FILTERED',
    );
  });

  it("stay hidden where a parent's filter hid them, and hide no other number or value", async () => {
    const result = { invoice: { number: 7 }, setting: { name: 'theme', value: 'dark' } };
    const child = action('child', () => ok(1, { result }), { keepSecrets: true });
    const runtime = t.runtime(strict());
    const payload = { card: { number: C }, variables: given(all).variables, form: `iban=${S}` };
    const parent = action('parent', async () => ok(await runtime.store(child, payload)), {
      filter: ['iban'],
    });
    const { val: pending } = await runtime.perform(parent, {});
    const { action: record } = await runtime.run(pending.id);
    expect(record).to.deep.include({ payload: pending.payload, result });
    expect(await t.dump())
      .not.to.include(S)
      .and.not.include(C);
  });

  it('are left out of the meta, whose stream and actor stay whole', async () => {
    const names = { actorId: 'api_key=7', stream: { sessionId: 'a1b2', at: 'cart?token=1' } };
    const reads = action('reads', (_payload, { meta }) => ok(meta));
    const runtime = t.runtime();
    const { url, headers, sessionId } = given(all);
    const meta = { ...names, url, headers, sessionId, plain: 1 };
    const { val } = await runtime.run((await runtime.store(reads, {}, { meta })).id);
    expect(val).to.deep.equal({ ...names, plain: 1 });
    expect(await t.actions({ stream: names.stream, actorId: names.actorId })).to.have.length(1);
  });

  for (const [rule, payload, before, other] of [
    ['is new', { pw: S, n: 1 }, { pw: S, n: 1 }, { pw: `${S}!`, n: 1 }],
    ['is gone', { max_tokens: 5, n: 1 }, { max_tokens: F, n: 1 }, { max_tokens: 5, n: 2 }],
    ['looked inside text', { a: `token=${S}` }, { a: `token=${F}` }, { a: `token=${S}&b=1` }],
  ]) {
    it(`match an idempotency key from before, where the rule ${rule}`, async () => {
      const runtime = t.runtime();
      const process = defineProcess({ name: 'process', steps: [echo] });
      const calls = [
        (value) => runtime.perform(echo, value, { idempotencyKey: 'k' }),
        (value) => runtime.start(process, value, { idempotencyKey: 'k' }),
      ];
      for (const call of calls) await call(payload);
      for (const table of ['rdux_actions', 'rdux_processes']) {
        await t
          .knex(table)
          .whereNotNull('idempotency_key')
          .update({
            payload: JSON.stringify(before),
            payload_sanitized: JSON.stringify(before).includes(F),
            fingerprint: JSON.stringify({ digest: digest([before, null]) }),
          });
      }
      for (const call of calls) {
        expect((await call(payload)).replayed).to.equal(true);
        await refused(call(other), 'IDEMPOTENCY_MISMATCH');
      }
    });
  }

  it('tell two secrets apart by their signature after the rules have changed', async () => {
    const keys = [newKey('a')];
    const call = (options, token) =>
      t.runtime({ keys, ...options }).perform(echo, { token }, { idempotencyKey: 'k' });
    await call({}, 'a');
    expect((await call({ unfiltered: ['token'] }, 'a')).replayed).to.equal(true);
    await refused(call({ unfiltered: ['token'] }, 'b'), 'IDEMPOTENCY_MISMATCH');
  });
});

onEachDatabase('unfiltered', (t) => {
  const stored = async (payload, options) =>
    (await t.runtime({ defaultFilter: 'strict', ...options }).perform(echo, payload)).action
      .payload;

  it('spares keys in any spelling, and paths, also inside text', async () => {
    const unfiltered = ['page_token', 'pages[*].token', 'link', 'cookie', 'card.number'];
    const payload = {
      pageToken: S,
      pages: [{ token: S, secret: 'S' }],
      token: 'S',
      link: `/a?token=${S}`,
      next: `/a?page_token=${S}&token=S`,
      cookie: { flavour: 'oat', password: 'S' },
      card: { number: C },
      pair: { name: 'page-token', value: S },
    };
    expect(await stored(given(payload), { unfiltered })).to.deep.equal(hidden(payload));
  });

  it("never spares from the app's own filter, or from encrypt", async () => {
    const event = defineEvent({ name: 'saved', encrypt: ['pin'] });
    const options = { filter: ['token', 'a.otp'], register: [event], keys: [newKey('a')] };
    const payload = { token: 'S', pin: 'S', a: { otp: 'S' }, otp: S };
    const unfiltered = ['token', 'pin', 'otp'];
    expect(await stored(given(payload), { ...options, unfiltered })).to.deep.equal(hidden(payload));

    const data = { pin: S, ...given(all), pw: S };
    await t.runtime({ ...options, unfiltered, defaultFilter: 'strict' }).emit(event, { data });
    const [{ data: column }] = await t.knex('rdux_events');
    expect(t.postgres ? column : JSON.parse(column)).to.deep.equal({ ...data, pin: '[ENCRYPTED]' });
  });

  it("covers an action's children and a process's steps, and nothing beside them", async () => {
    const unfiltered = ['token'];
    const parent = action('parent', (payload, { perform }) => perform(echo, payload), {
      unfiltered,
    });
    const spared = action('spared', (payload) => ok(payload), { unfiltered });
    const runtime = t.runtime();
    const payload = { token: S };
    await runtime.perform(parent, payload);
    await runtime.perform(echo, payload);
    const own = await runtime.start(
      defineProcess({ name: 'a', steps: [echo], unfiltered }),
      payload,
    );
    const steps = await runtime.start(defineProcess({ name: 'b', steps: [spared, echo] }), payload);
    expect((await t.actions()).map((one) => one.payload.token)).to.deep.equal([S, S, F, S, S, F]);
    expect([own, steps].map(({ process }) => process.payload.token)).to.deep.equal([S, F]);
    expect(steps.process.steps.map(({ val }) => val.token)).to.deep.equal([S, F]);
  });

  it('refuses settings that make no sense', async () => {
    await refused(() => t.runtime({ unfiltered: 'token' }), 'INVALID_CONFIG', /`unfiltered`/);
    await refused(() => t.runtime({ unfiltered: ['a..b'] }), 'INVALID_CONFIG', /'a\.\.b'/);
    await refused(() => action('a', ok, { unfiltered: [1] }), 'INVALID_CONFIG', /`unfiltered`/);
    await refused(() => t.runtime({ defaultFilter: 'Strict' }), 'INVALID_CONFIG', /'strict'/);
  });
});
