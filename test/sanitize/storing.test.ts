import { expect } from 'chai';
import pg from 'pg';
import { ok } from 'rdux';
import { action, addItem, boom, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const echo = action('echo', (payload) => ok(payload));

onEachDatabase('storing', (t) => {
  async function stored(payload, runtime = t.runtime()) {
    const { action: record, val } = await runtime.perform(echo, payload);
    expect(Object.is(val, payload), 'the performer gets the original').to.equal(true);
    const read = await runtime.actions.get(record.id);
    expect(read).to.deep.equal(record);
    return [read.payload, read.payloadSanitized];
  }

  it('reads back any JSON payload as given', async () => {
    for (const payload of [
      [],
      ['1'],
      'text',
      '',
      '{"a":1}',
      '5',
      0,
      false,
      null,
      { '?': '$1 \\?' },
    ]) {
      expect(await stored(payload)).to.deep.equal([payload, false]);
    }
    expect(await stored(undefined)).to.deep.equal([null, false]);
  });

  it('keeps the content of ordinary JavaScript values', async () => {
    const shared = { a: 1 };
    const payload = {
      date: new Date(0),
      big: 2n ** 70n,
      custom: { toJSON: () => 'json' },
      map: new Map([['a', 1]]),
      set: new Set([1, 2]),
      url: new URL('https://example.com/'),
      twice: [shared, shared],
      holes: [undefined],
      gone: undefined,
      error: new RangeError('r'),
    };
    expect(await stored(payload)).to.deep.equal([
      {
        date: '1970-01-01T00:00:00.000Z',
        big: '1180591620717411303424',
        custom: 'json',
        map: { a: 1 },
        set: [1, 2],
        url: 'https://example.com/',
        twice: [shared, shared],
        holes: [null],
        error: { name: 'RangeError', message: 'r' },
      },
      false,
    ]);
  });

  it('marks what JSON has no room for, and will not replay it', async () => {
    const cycle = {};
    cycle.self = cycle;
    const cases = [
      [Buffer.from('abc'), '[Binary: 3 bytes]'],
      [cycle, { self: '[Circular]' }],
      [NaN, 'NaN'],
      [
        {
          get a() {
            return boom();
          },
        },
        { a: '[Unreadable]' },
      ],
      ['a\0b', 'a\uFFFDb'],
      ['\uD800', '\uFFFD'],
      [{ 'k\0\uDC00': 1 }, { 'k\uFFFD\uFFFD': 1 }],
    ];
    const runtime = t.runtime();
    for (const [payload, expected] of cases) {
      expect(await stored(payload)).to.deep.equal([expected, true]);
      await refused(runtime.run((await runtime.store(echo, payload)).id), 'PAYLOAD_FILTERED');
    }
  });

  it('stores an error with NUL in it, and a thrown value that is no error', async () => {
    await thrownBy(t.runtime().perform(action('nul', () => boom('a\0b'))));
    await thrownBy(t.runtime().perform(action('text', () => Promise.reject('just text'))));
    expect((await t.actions()).map(({ error }) => error.message)).to.deep.equal([
      'a\uFFFDb',
      'just text',
    ]);
  });

  it('keeps `__proto__` and objects with no prototype as data', async () => {
    const [payload] = await stored(JSON.parse('{"__proto__":{"admin":true,"token":"s"}}'));
    expect(JSON.stringify(payload)).to.equal('{"__proto__":{"admin":true,"token":"[FILTERED]"}}');
    expect([payload.admin, {}.admin]).to.deep.equal([undefined, undefined]);
    expect(await stored(Object.assign(Object.create(null), { a: 1 }))).to.deep.equal([
      { a: 1 },
      false,
    ]);
  });

  it('refuses input past the limits before anything runs', async () => {
    const never = action('never', () => boom());
    const runtime = t.runtime({ limits: { payloadBytes: 100, payloadDepth: 3 } });
    expect(
      (await refused(runtime.perform(never, 'é'.repeat(50)), 'PAYLOAD_TOO_LARGE', /100 bytes/))
        .status,
    ).to.equal(413);
    await refused(runtime.perform(never, { password: 'x'.repeat(200) }), 'PAYLOAD_TOO_LARGE');
    await refused(runtime.perform(never, [[[[1]]]]), 'PAYLOAD_TOO_DEEP', /3 levels/);
    await refused(
      t.runtime().perform(never, JSON.parse('['.repeat(20_000) + ']'.repeat(20_000))),
      'PAYLOAD_TOO_DEEP',
    );
    expect(await t.actions()).to.deep.equal([]);
    await stored([[['x'.repeat(92)]]], runtime);
  });

  it('stores any actor id as text, also that of a user whom the action deletes', async () => {
    await t.knex('items').insert({ id: 7, name: 'user' });
    const deletes = action('deletes', async (id, { db }) =>
      ok(await db('items').where({ id }).delete()),
    );
    const uuid = crypto.randomUUID();
    for (const actorId of [7, uuid, 'x'.repeat(5000)]) {
      await t.runtime().perform(deletes, 7, { meta: { actorId } });
      expect((await t.actions({ actorId })).map(({ meta }) => meta.actorId)).to.deep.equal([
        String(actorId),
      ]);
    }
  });

  it('works where the app maps snake_case to camelCase', async () => {
    const camel = (row) =>
      Object.fromEntries(
        Object.entries(row).map(([key, value]) => [
          key.replace(/_(.)/g, (_, c) => c.toUpperCase()),
          deep(value),
        ]),
      );
    const deep = (value) =>
      Array.isArray(value) ? value.map(deep) : value?.constructor === Object ? camel(value) : value;
    const knex = t.connect({
      wrapIdentifier: (name, wrap) => wrap(name.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`)),
      postProcessResponse: deep,
    });
    const runtime = t.runtime({ knex });
    await runtime.migrate();
    const payload = { snake_case: { inner_key: 1 }, camelCase: 2 };
    expect(await stored(payload, runtime)).to.deep.equal([payload, false]);
    expect(
      (await runtime.revert((await runtime.perform(addItem, { name: 'a' })).action.id)).ok,
    ).to.equal(true);
    const mapped = await runtime.perform(
      action('reads', async (_p, { db }) => ok(await db('rduxActions').first('payloadSanitized'))),
    );
    expect(mapped.val).to.have.keys('payloadSanitized');
  });

  it('gives the same records in another time zone', async () => {
    const child = await t.child(require.resolve('../undo/shared'), {
      env: { TZ: 'Asia/Kathmandu' },
    });
    const { action: record } = await child.call('perform', '@addItem', { name: 'a' });
    expect(JSON.parse(JSON.stringify(await t.runtime().actions.get(record.id)))).to.deep.equal(
      record,
    );
    expect(await child.call('get', record.id)).to.deep.equal(record);
  });

  if (!t.postgres) return;
  it("gives the same records whatever pg's type parsers are", async () => {
    for (const oid of [16, 20, 23, 25, 1184, 2950, 3802]) {
      const original = pg.types.getTypeParser(oid);
      t.onClose(() => pg.types.setTypeParser(oid, original));
      pg.types.setTypeParser(oid, (text) => `${text} (mangled)`);
    }
    expect(await stored({ a: 1 })).to.deep.equal([{ a: 1 }, false]);
  });

  // These are settings of the session, which the app itself can't use behind PgBouncer.
  if (process.env.TEST_PGBOUNCER) return;
  it("keeps its tables in the app's searchPath, under any session time zone", async () => {
    await t.knex.raw('drop schema if exists tenant cascade; create schema tenant');
    const afterCreate = (connection, done) =>
      connection.query(`set time zone 'Asia/Kathmandu'`, done);
    const runtime = t.runtime({
      knex: t.connect({ searchPath: ['tenant'], pool: { afterCreate } }),
    });
    await runtime.migrate();
    await stored({ a: 1 }, runtime);
    expect([await t.count('tenant.rdux_actions'), await t.count('rdux_actions')]).to.deep.equal([
      1, 0,
    ]);
  });
});
