import { expect } from 'chai';
import fc from 'fast-check';
import { fail, ok } from 'rdux';
import { action, boom, refused, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { hidden, kept } from './filter-keys.json';

const F = '[FILTERED]';
const echo = action('echo', (payload) => ok(payload));
const valuesFor = (keys, value) => Object.fromEntries(keys.map((key) => [key, value]));

onEachDatabase('filtering', (t) => {
  async function stored(payload, options = {}) {
    const runtime = t.runtime(options);
    const { action: record, val } = await runtime.perform(echo, payload);
    expect(val).to.equal(payload);
    return (await runtime.actions.get(record.id)).payload;
  }

  it('hides the keys that name a secret, and keeps the others', async () => {
    const more = [
      'ACCESSTOKEN',
      'user[password]',
      'cvv2',
      'PINCode',
      'password_hash',
      'secretArgs',
      'token_issued',
    ];
    expect(await stored(valuesFor([...hidden, ...more, ...kept], 'v'))).to.deep.equal({
      ...valuesFor([...hidden, ...more], F),
      ...valuesFor(kept, 'v'),
    });
  });

  it('filters the result, meta, down payload and notes too', async () => {
    const secret = { deep: [{ token: 's3cret' }] };
    const all = action(
      'all',
      (_payload, { note }) => (
        note({ noted: secret }),
        ok(1, { result: secret, downPayload: secret })
      ),
    );
    const { action: record } = await t.runtime().perform(all, secret, { meta: secret });
    const safe = { deep: [{ token: F }] };
    expect(record).to.deep.include({
      payload: safe,
      payloadSanitized: true,
      meta: safe,
      downPayload: safe,
      result: { ...safe, noted: safe },
    });
    expect(await t.dump()).not.to.include('s3cret');
  });

  it('filters frozen objects, getters, bigints, maps and deep arrays, and changes none of them', async () => {
    expect(await stored(Object.freeze({ password: 's' }))).to.deep.equal({ password: F });
    expect(
      await stored({
        get password() {
          return 's';
        },
      }),
    ).to.deep.equal({ password: F });
    const withBigint = { password: 's', n: 1n };
    expect(await stored(withBigint)).to.deep.equal({ password: F, n: '1' });
    expect(withBigint).to.deep.equal({ password: 's', n: 1n });
    expect(await stored({ a: { b: [{ c: { token: 's' } }] } })).to.deep.equal({
      a: { b: [{ c: { token: F } }] },
    });
    expect(
      await stored(
        new Map([
          ['pin', 1],
          [{}, 2],
        ]),
      ),
    ).to.deep.equal([{ pin: F }, [{}, 2]]);
  });

  it('adds names, patterns and paths, and can drop the defaults', async () => {
    const filter = [
      'dateOfBirth',
      /^x-/g,
      'credit_card.number',
      'cards[*].number',
      'orders[*].lines[*].code',
    ];
    const payload = (v) => ({
      date_of_birth: v,
      'x-a': v,
      'x-b': v,
      password: 'kept',
      number: 1,
      'credit_card[number]': v,
      credit_card: { number: v, name: 'n' },
      cards: [{ number: v }, { other: 1 }, null, 'text'],
      orders: [{ lines: [{ code: v, n: 1 }, { code: v }] }, { lines: 5 }, {}],
    });
    expect(await stored(payload('s'), { filter, defaultFilter: false })).to.deep.equal(payload(F));
  });

  it('gets overlapping and repeated wildcards right', async () => {
    const overlapping = { a: [{ b: 1, c: 2 }] };
    expect(await stored(overlapping, { filter: ['a[*].b', 'a[*]'] })).to.deep.equal({ a: [F] });
    expect(overlapping).to.deep.equal({ a: [{ b: 1, c: 2 }] });
    const nested = () => ({ x: { y: { c: { k: 1 }, d: { k: 2 } } } });
    const given = nested();
    expect(await stored(given, { filter: ['*.*.c.*'] })).to.deep.equal({
      x: { y: { c: { k: F }, d: { k: 2 } } },
    });
    expect(given).to.deep.equal(nested());
  });

  it('refuses a malformed filter at start-up', async () => {
    await refused(() => t.runtime({ filter: ['a..b'] }), 'INVALID_CONFIG', /'a\.\.b'/);
    await refused(() => t.runtime({ filter: 'iban' }), 'INVALID_CONFIG', /array/);
    await refused(() => t.runtime({ filters: ['iban'] }), 'INVALID_CONFIG', /no option `filters`/);
    await refused(() => action('a', ok, { filter: ['a[0'] }), 'INVALID_CONFIG');
  });

  it("applies a performer's filter to it and its children only", async () => {
    const runtime = t.runtime();
    await runtime.perform(
      action('parent', (payload, { perform }) => perform(echo, payload), { filter: ['iban'] }),
      { iban: 'DE1' },
    );
    await runtime.perform(echo, { iban: 'DE2' });
    expect((await t.actions()).map(({ payload }) => payload.iban)).to.deep.equal([F, F, 'DE2']);
  });

  it('leaves null as it is, and hides a whole message sooner than search it for countless secrets', async () => {
    expect(await stored({ token: null })).to.deep.equal({ token: null });
    await thrownBy(
      t.runtime().perform(
        action('throws', () => boom('Saw 999')),
        { tokens: times(1000, (n) => n) },
      ),
    );
    expect((await t.actions()).at(-1).error.message).to.equal(F);
  });

  it('takes filtered values out of errors from the database', async () => {
    const inserts = action('inserts', async ({ password }, { db }) => {
      await db('items').insert({ name: 'taken' });
      return ok(await db('items').insert({ name: 'taken', value: password }));
    });
    const error = await thrownBy(t.runtime().perform(inserts, { password: "it's a \\ secret" }));
    expect(error.message).to.include('secret');
    expect((await t.actions())[0].error.message)
      .to.match(/UNIQUE|invalid input syntax/)
      .and.not.match(/it'|secret/);
  });

  it("takes a child's secrets, and a short one, out of the error that its parent stores", async () => {
    const child = action('child', ({ pin, token }) =>
      boom(`pin ${pin} is not 17, nor is ${token}`),
    );
    await thrownBy(
      t
        .runtime()
        .perform(
          action('parent', (_p, { perform }) => perform(child, { pin: 7, token: 'abcdef' })),
        ),
    );
    const messages = (await t.actions()).map(({ error }) => error.message);
    expect(messages).to.deep.equal([1, 2].map(() => `pin ${F} is not 17, nor is ${F}`));
  });

  it("lets no filtered value reach any table or log, and never changes the caller's object", async () => {
    const secret = fc.stringMatching(/^[a-z'"\\%é ]{0,6}$/).map((text) => `SECRET${text}7`);
    const leaf = fc.oneof(
      fc.jsonValue({ maxDepth: 1 }),
      fc.bigInt(),
      fc.date({ noInvalidDate: true }),
    );
    const { tree } = fc.letrec((tie) => ({
      entry: fc.oneof(
        fc.tuple(
          fc.constantFrom(...hidden),
          fc.oneof(secret, fc.array(secret), fc.record({ inner: secret })),
        ),
        fc.tuple(fc.constantFrom(...kept), tie('tree')),
      ),
      entries: fc.array(tie('entry'), { maxLength: 3 }),
      tree: fc.oneof(
        { maxDepth: 5 },
        leaf,
        tie('entries').map(Object.fromEntries),
        tie('entries').map((entries) => new Map(entries)),
        fc.array(tie('tree'), { maxLength: 3 }),
      ),
    }));
    const secretsIn = (value) =>
      typeof value === 'string'
        ? [value].filter((text) => text.startsWith('SECRET'))
        : Object(value) === value
          ? [...(value instanceof Map ? value.values() : Object.values(value))].flatMap(secretsIn)
          : [];
    const leaks = action('leaks', async (payload, ctx) => {
      const quote = () =>
        boom(`Saw ${secretsIn(payload).join(' and ')} in ${JSON.stringify(secretsIn(payload))}`);
      ctx.note({ payload });
      ctx.track('row', { after: { id: 1, payload } });
      await ctx.perform(echo, payload);
      if (ctx.opts.ending === 'throw') quote();
      const options = { result: payload, downPayload: payload, afterSave: quote, save: true };
      return (ctx.opts.ending === 'ok' ? ok : fail)(payload, options);
    });

    const runtime = t.runtime();
    let [run, planted] = [0, 0];
    const property = fc.asyncProperty(
      fc.array(tree, { minLength: 2 }),
      fc.constantFrom('ok', 'fail', 'throw'),
      async (payload, ending) => {
        const before = structuredClone(payload);
        const options = { meta: { payload }, opts: { ending }, idempotencyKey: `k${run++}` };
        await runtime
          .perform(leaks, payload, options)
          .catch((error) => expect(error.message).to.match(/^Saw/));
        expect(structuredClone(payload)).to.deep.equal(before);
        planted += secretsIn(payload).length;
      },
    );
    await fc.assert(property, { seed: 20261220, numRuns: 80 });
    expect(planted).to.be.above(100);
    expect((await t.dump()) + t.logs.join())
      .to.include(F)
      .and.not.include('SECRET');
  });
});
