import { expect } from 'chai';
import { ok } from 'rdux';
import { action, boom, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { C, F, given, hidden, S } from './cases';
import cases from './filter-rules.json';

const ALWAYS = [
  { cards: [{ number: 'C', brand: 'visa' }] },
  { cards: ['C'] },
  { payment_card: { no: 'C' } },
  { cardDetails: { number: 'C' } },
  { cc: 'C', pan: 'C', debit_card: 'C', numero_tarjeta: 'C', Kreditkarte: 'C', cardnum: 'C' },
  { smtp_pass: 'S', DB_PASS: 'S', dbpass: 'S', newPw: 'S', pw_confirm: 'S', pass: 'S' },
  { Kennwort: 'S', mot_de_passe: 'S', wachtwoord: 'S', hasło: 'S', пароль: 'S', 密码: 'S' },
  { nova_senha: 'S', contrasena: 'S', ['contraseña'.normalize('NFD')]: 'S', lösenord: 'S' },
  { max_tokens: 'S', token_count: 'S', has_password: 'S', tokens: 'S' },
];

const nested = (value, levels) =>
  levels === 0 ? value : nested({ body: JSON.stringify(value) }, levels - 1);

const NOT_REPLAYED = [
  { a: 'redis://:S@cache:6379/0', b: 'mongodb+srv://me@x.io:S@db/app?w=1' },
  { remote: 'https://S@git.example/repo.git', escaped: 'amqp:\\/\\/app:S@mq' },
  { url: 'https://a.example/cb?code=S&lang=en#top', fragment: '/cb#access_token=S&type=x' },
  { url: '/login?next=%2Freset%3Ftoken%3DS%26lang%3Den&x=1' },
  { form: 'user%5Bname%5D=a&user%5Bpassword%5D=S&remember=1' },
  { dsn: 'Server=db;User Id=app;Password=S;Encrypt=true' },
  { env: 'HOME=/root\nAPI_TOKEN=S\nSHELL=sh', ini: 'password = S' },
  nested({ user: 'a', password: 'S', next: 1 }, 3),
  nested({ card: { number: 'C', name: 'Ann' }, order_number: '7' }, 1),
  nested(
    {
      list: [
        { value: 'S', name: 'API_TOKEN' },
        { name: 'HOME', value: '/root' },
      ],
    },
    2,
  ),
  nested(
    {
      headers: [
        ['Accept', 'text/html'],
        ['Authorization', 'S'],
      ],
    },
    1,
  ),
  nested({ auth: { user: 'a', pass: 'S' }, url: 'postgres://app:S@db/app' }, 1),
  nested({ rawHeaders: ['Host', 'a', 'Authorization', 'S'], allowed: ['Cookie', 'Accept'] }, 1),
  { multipart: 'Content-Disposition: form-data; name="password"\r\n\r\nS\r\n--end' },
  { cut: '{"user":"a","password":"S', head: 'er":"a","password": "S","n":1}' },
  { unicode: '{"pass\\u0077ord":"S"}', inspected: "{ user: 'a', apiKey: 'S' }" },
  { line: 'Got 401 with Bearer S.', header: 'Authorization: Token S\r\nAccept: */*' },
  { line: 'X-Api-Key: S\nHost: a', xml: '<user>a</user><password>S</password>' },
  { command: 'psql --password S --host db', args: ['--token', 'S', '--verbose'] },
  { a: { key: 'password', value: 'S' }, b: { field: 'api_key', oldValue: 'S', newValue: 'S' } },
  { a: { path: ['user', 'password'], value: 'S' }, b: { path: '/card/number', value: 'C' } },
  { rawHeaders: ['Host', 'a.example', 'Cookie', 'S', 'X-Api-Key', 'S'] },
  { session_id: 'S', PHPSESSID: 'S', backup_codes: 'S', mfaCode: 'S', stripe_pass: 'S' },
];

const KEPT = [
  { pass: true, pw: 800, senha: 42, first_pass: 'draft', bypass: 'cache', resenha: 'boa' },
  { pass: 'gold', season_pass: 'winter2026', pw: '800', compass: 'north' },
  { tokens: 5, total_tokens: 123456, maxTokens: '500', token_ttl: 3600, password_min_length: 8 },
  { prompt_tokens_details: { cached_tokens: 0 }, otp_attempts: 2, password: false },
  { card: { id: 'C', number: '4242424242424241' }, card_id: 'C', cc: 'ann@example.com' },
  { session_id: 42, code: 'SUMMER2026', key: 'k', state: 'open', signature: 'Yours, Ann' },
  { fields: ['password', 'email'], allowedHeaders: ['Authorization', 'Content-Type'] },
  {
    chart: [
      { name: 'Cookie', value: 3 },
      { name: 'Secret Santa', value: 'Ann' },
    ],
  },
  {
    patch: [
      { path: '/max_tokens', value: 4096 },
      { path: '/title', value: 'x' },
    ],
  },
  { a: 'password: is required', b: 'Invalid token: expired', c: 'Bearer token missing' },
  { a: 'https://secrets.example:8443/a@b?max_tokens=500&sort=key', b: 'mailto:ann@example.com' },
  { a: '{"max_tokens":500,"has_password":true,"token":null}', b: 'Basic plan', c: 'a=1&b=2' },
  { a: '{"required":["password","email"]}', b: 'where "token" = $1', c: 'ssh://git@host/x' },
];

const everywhere = action(
  'everywhere',
  (payload, { track }) => {
    track('row', { after: { id: 1, column: payload } });
    return ok(payload, { result: payload, downPayload: payload });
  },
  { down: () => ok() },
);

onEachDatabase('the default rules', (t) => {
  async function stored(value, options = {}) {
    const runtime = t.runtime(options);
    const { action: made } = await runtime.perform(everywhere, value, { meta: { value } });
    const { payload, downPayload, meta, result } = await runtime.actions.get(made.id);
    const { changes, ...own } = result;
    delete own.relations;
    return {
      runtime,
      replayed: [payload, downPayload],
      rest: [meta.value, own, changes['row#1'].column[1]],
    };
  }
  const expectAll = (values, expected) => {
    for (const value of values) expect(value).to.deep.equal(expected);
  };
  const numbersHidden = (one) =>
    JSON.parse(JSON.stringify(hidden(one)).replace(/123456|"4242 [\d ]+"/, `"${F}"`));

  for (const one of [...cases.always, ...ALWAYS]) {
    it(`always hide ${JSON.stringify(one)}`, async () => {
      const { runtime, replayed, rest } = await stored(given(one));
      expectAll([...replayed, ...rest], numbersHidden(one));
      await refused(runtime.enqueue(everywhere, given(one)), 'PAYLOAD_FILTERED');
    });
  }

  for (const one of [...cases.whereNotReplayed, ...NOT_REPLAYED]) {
    it(`hide ${JSON.stringify(one)} where it is not replayed, or if strict`, async () => {
      const strict = await stored(given(one), { defaultFilter: 'strict' });
      expectAll([...strict.replayed, ...strict.rest], hidden(one));
      expect(await t.dump())
        .not.to.include(S)
        .and.not.include(C);

      const { runtime, replayed, rest } = await stored(given(one));
      expectAll(rest, hidden(one));
      expectAll(replayed, given(one));
      const pending = await runtime.store(everywhere, given(one));
      expect((await runtime.run(pending.id)).val).to.deep.equal(given(one));
    });
  }

  for (const one of [...cases.kept, ...KEPT]) {
    it(`keep ${JSON.stringify(one)}`, async () => {
      const { replayed, rest } = await stored(given(one), { defaultFilter: 'strict' });
      expectAll([...replayed, ...rest], given(one));
    });
  }

  it('take each of them out of errors and log lines, although the payload keeps it', async () => {
    const runtime = t.runtime();
    const quotes = (text) => ({ afterSave: () => boom(`Saw ${text}!`) });
    const logs = action('logs', (_payload, { opts }) => ok(1, quotes(opts.text)));
    const throws = action('throws', (_payload, { opts }) => boom(`Saw ${opts.text}!`));
    for (const one of [...cases.always.slice(3, -1), ...cases.whereNotReplayed].map(given)) {
      // The payload shows what the secret is, or the message itself does.
      for (const [payload, text] of [
        [one, S],
        [{}, JSON.stringify(one)],
      ]) {
        await runtime.perform(logs, payload, { opts: { text } });
        const [, { error }] = [
          await thrownBy(runtime.perform(throws, payload, { opts: { text } })),
          (await t.actions()).at(-1),
        ];
        expect(error.message).to.equal(`Saw ${text.replace(S, F)}!`);
        expect(t.logs.at(-1)).to.include(error.message);
      }
    }
  });

  it('hide a whole value inside text, and leave JSON valid', async () => {
    const jwt = 'eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJl';
    const json = (secret) => JSON.stringify({ a: 1, credentials: secret, b: '}' });
    const pairs = [
      ...[123456, { a: ['x}', { b: '"' }] }, 'a "b" \\', 'x y&z'].flatMap((secret) => [
        [json(secret), json(F)],
        [JSON.stringify([json(secret)]), JSON.stringify([json(F)])],
      ]),
      ['postgres://app:a/b#c@d@db/app', `postgres://app:${F}@db/app`],
      ['password=a,b;c%26d&x=1', `password=${F}&x=1`],
      ['Cookie: a=1; sid=2\nHost: x', `Cookie: ${F}\nHost: x`],
      [`sent Basic ${btoa('ann:pw')} to ${jwt}.`, `sent Basic ${F} to ${F}.`],
      ["set password = 'it''s' where id = 1", `set password = '${F}' where id = 1`],
      ...['\nMIIE\n'].map((key) =>
        [key, F].map((body) => `-----BEGIN PRIVATE KEY-----${body}-----END PRIVATE KEY-----`),
      ),
    ];
    const [texts, expected] = [0, 1].map((side) => ({ texts: pairs.map((pair) => [pair[side]]) }));
    expectAll((await stored(texts)).rest, expected);
    expectAll((await stored(expected)).rest, expected);
  });

  it("count the app's own keys inside text, and look into none without the defaults", async () => {
    const one = { json: '{"iban":"S"}', form: 'a=1&IBAN=S', pair: { name: 'iban', value: 'S' } };
    expectAll((await stored(given(one), { filter: ['iban'] })).rest, hidden(one));
    const all = given({ ...one, ...cases.always[0], ...cases.whereNotReplayed[0] });
    expectAll((await stored(all, { defaultFilter: false })).rest, all);
  });

  it('hide a password in a tracked JSON column, as the driver gives it', async () => {
    await t.knex.schema.createTable(
      'accounts',
      (table) => (table.increments(), table.json('settings')),
    );
    const saves = action('saves', async (_payload, { db, track }) => {
      const settings = JSON.stringify({ theme: 'dark', password: S });
      const [after] = await db('accounts').insert({ settings }).returning('*');
      return (track('account', { after }), ok());
    });
    await t.runtime().perform(saves, {});
    expect(await t.dump())
      .to.include('dark')
      .and.not.include(S);
  });
});
