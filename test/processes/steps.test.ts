import { expect } from 'chai';
import { defineProcess, fail, ok } from 'rdux';
import { runJobs } from 'rdux/testing';
import {
  action,
  addItem,
  boom,
  ending,
  eventually,
  newKey,
  refused,
  sleep,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const echo = action('echo', (payload) => ok(payload));
const gives = (val, more) => ({ action: echo, payload: () => val, ...more });
const passesOn = { action: echo, payload: (_payload, prev) => prev?.val ?? 'none' };
const process = (steps, more) => defineProcess({ name: 'flow', steps, ...more });
const statuses = ({ status, steps }) => [status, ...steps.map((step) => step.status)].join(' ');

onEachDatabase('kinds of step', (t) => {
  /** Another runtime finishes it, as after a restart. */
  const finished = (flow, id, options) => {
    const runtime = t.runtime({ knex: t.connect(), register: [flow], ...options });
    runtime.work({ pollMs: 20 });
    return eventually(async () => {
      const record = await runtime.processes.get(id);
      return (record.finishedAt || record.status === 'stuck') && record;
    }).finally(runtime.close);
  };

  it('skips a step unless `when` is true, and `prev` stays the last that ran', async () => {
    const flow = process([
      gives('first', { when: async ({ first }) => first }),
      gives('second', { when: (_payload, prev) => prev?.val === 'never' }),
      { sleepMs: 1e6, when: () => false },
      passesOn,
      { waitFor: addItem, when: () => false },
    ]);
    const runtime = t.runtime();
    const [a, b] = [await runtime.start(flow, { first: true }), await runtime.start(flow, {})];
    expect([a.val, statuses(a.process), b.val, statuses(b.process)]).to.deep.equal([
      'first',
      'ok ok skipped skipped ok skipped',
      'none',
      'ok skipped skipped skipped ok skipped',
    ]);
    expect(await t.count('rdux_actions')).to.equal(3);
  });

  it('compensates past skipped and slept steps, and fails where `when` throws', async () => {
    const flow = process(
      [
        { action: addItem, payload: () => ({ name: 'a' }) },
        gives(1, { when: () => false }),
        { sleepMs: 0 },
        gives(1, { when: () => boom() }),
      ],
      { compensate: true },
    );
    const record = await finished(flow, (await t.runtime().start(flow, 1)).process.id);
    expect([statuses(record), record.error.message, await t.names()]).to.deep.equal([
      'compensated compensated skipped ok failed',
      'boom',
      [],
    ]);
  });

  it('gives the value of the last step that ran, where a resume only skips', async () => {
    let asked = 0;
    const flow = process([gives(7), gives(8, { when: () => asked++ === 0 && boom() })]);
    const runtime = t.runtime();
    await ending(runtime.start(flow, 1));
    const [{ id }] = (await runtime.processes.find()).items;
    expect(await runtime.resume(id)).to.include({ ok: true, val: 7 });
  });

  it('sleeps for its time, and no less', async () => {
    const flow = process([gives('before'), { sleepMs: 400 }, passesOn]);
    const runtime = t.runtime();
    const { ok: state, process: asleep } = await runtime.start(flow, 1);
    expect([state, statuses(asleep), asleep.steps[1].name]).to.deep.equal([
      null,
      'waiting ok waiting pending',
      'sleep',
    ]);
    expect(asleep.wakeAt - asleep.createdAt).to.be.at.least(399);
    await refused(runtime.perform(echo, 1, { process: asleep.id }), 'NOT_WAITING');
    const record = await finished(flow, asleep.id);
    expect([statuses(record), record.steps[2].val, record.wakeAt]).to.deep.equal([
      'ok ok ok ok',
      'before',
      null,
    ]);
    expect(
      (await runtime.actions.get(record.steps[2].actionId)).createdAt.getTime(),
    ).to.be.at.least(asleep.wakeAt.getTime() - 1);
  });

  it("is woken by its own runtime's worker, by recover, and by runJobs", async () => {
    const runtime = t.runtime({ leaseMs: 3_600_000 });
    const status = async ({ process: { id } }) => (await runtime.processes.get(id)).status;
    const [short, long] = [
      process([{ sleepMs: 5 }, echo]),
      process([{ sleepMs: 1e7 }, echo], { name: 'long' }),
    ];
    const [first, far] = [await runtime.start(short, 1), await runtime.start(long, 1)];
    await sleep(20);
    expect([
      (await runtime.recover()).resumed,
      await status(first),
      await status(far),
    ]).to.deep.equal([1, 'ok', 'waiting']);
    await runJobs(runtime);
    expect(await status(far)).to.equal('ok');
    await runtime.work({ pollMs: 3_600_000 }).drain();
    const second = await runtime.start(short, 1);
    await eventually(async () => (await status(second)) === 'ok');
  });

  it('keeps its time through a change of steps and back', async () => {
    const flow = process([{ sleepMs: 0 }, echo]);
    const { id } = (await t.runtime().start(flow, 1)).process;
    expect((await finished(process([echo]), id)).error.code).to.equal('STEPS_CHANGED');
    expect((await t.runtime({ register: [flow] }).resume(id)).ok).to.equal(true);
  });

  it('needs the payload only for a step that gets it', async () => {
    const keys = [newKey('k')];
    for (const [more, steps, expected] of [
      [{}, [], 'ok'],
      [{}, [echo], 'stuck'],
      [{ keepSecrets: true }, [echo], 'ok'],
    ]) {
      const flow = process([{ sleepMs: 0 }, ...steps], more);
      const { id } = (await t.runtime({ keys }).start(flow, { pin: 1 })).process;
      expect((await finished(flow, id, { keys })).status).to.equal(expected);
    }
  });

  it('tries a step again after a throw, with its notes, and waits meanwhile', async () => {
    const [waits, asked] = [[], []];
    const flaky = action(
      'flaky',
      async (_payload, { previous, note }) => {
        const tries = (previous?.result.tries ?? 0) + 1;
        await note({ tries });
        return tries < 3 ? boom(`try ${tries}`) : ok(tries);
      },
      { transaction: false },
    );
    const flow = process([
      {
        action: flaky,
        when: () => asked.push(1),
        maxAttempts: 3,
        backoff: (n) => (waits.push(n), 5),
      },
      passesOn,
    ]);
    const { ok: state, process: waiting } = await t.runtime().start(flow, 1);
    expect([state, statuses(waiting), waiting.error.message]).to.deep.equal([
      null,
      'waiting waiting pending',
      'try 1',
    ]);
    const runtime = t.runtime({ register: [flow] });
    await refused(runtime.perform(echo, 1, { process: waiting.id }), 'NOT_WAITING');
    await runtime.work().drain();
    const record = await runtime.processes.get(waiting.id);
    expect([statuses(record), record.error, record.steps[1].val, waits, asked]).to.deep.equal([
      'ok ok ok',
      null,
      3,
      [1, 2],
      [1],
    ]);
  });

  it('fails after the last attempt, at once on a `fail`, and gets new attempts from resume', async () => {
    let calls = 0;
    const flow = process([
      {
        action: action('bad', (declines) => (calls++, declines ? fail() : boom())),
        maxAttempts: 2,
        backoff: 1,
      },
    ]);
    const runtime = t.runtime();
    const { id } = (await runtime.start(flow, false)).process;
    expect([statuses(await finished(flow, id)), calls]).to.deep.equal(['failed failed', 2]);
    expect((await runtime.resume(id)).ok).to.equal(null);
    expect([statuses(await finished(flow, id)), calls]).to.deep.equal(['failed failed', 4]);
    expect([(await runtime.start(flow, true)).ok, calls]).to.deep.equal([false, 5]);
  });

  it('is checked when it is defined', async () => {
    for (const [step, message] of [
      [{ sleepMs: -1 }, /`sleepMs`/],
      [{ sleepMs: undefined }, /`sleepMs`/],
      [{ sleepMs: 1, action: echo }, /both/],
      [{ waitFor: undefined }, /check the import/],
      [{ waitFor: echo, timeoutMs: '1h' }, /`timeoutMs`/],
      [{ action: echo, when: true }, /`when`/],
      [{ action: echo, maxAttempts: 0 }, /`maxAttempts`/],
      [{ action: echo, backoff: -1 }, /`backoff`/],
    ])
      await refused(() => process([step]), 'INVALID_DEFINITION', message);
  });

  it('ends where steps share an idempotency key', async () => {
    let calls = 0;
    const step = (_payload, { id, perform }) =>
      ++calls > 10 ? boom() : perform(addItem, { name: 'a' }, { idempotencyKey: id });
    const flow = process(
      [step, step, { action: action('last', (declines) => (declines ? fail() : ok())) }],
      { compensate: true },
    );
    const runtime = t.runtime();
    expect([statuses((await runtime.start(flow, true)).process), await t.names()]).to.deep.equal([
      'compensated compensated compensated failed',
      [],
    ]);
    expect([
      statuses((await runtime.start(flow, false)).process),
      await t.names(),
      calls,
    ]).to.deep.equal(['ok ok ok ok', ['a'], 4]);
  });

  it('sends bytes in proportion to the number of steps', async () => {
    const sentFor = async (count) => {
      let bytes = 0;
      const listen = ({ sql, bindings }) => (bytes += sql.length + String(bindings).length);
      const undoable = action('big', () => ok('x'.repeat(2000), { downPayload: {} }), {
        down() {},
      });
      const flow = process([...times(count, () => undoable), action('no', () => fail())], {
        compensate: true,
      });
      t.knex.on('query', listen);
      expect((await t.runtime().start(flow, 1)).process.status).to.equal('compensated');
      t.knex.off('query', listen);
      return bytes;
    };
    const [few, many] = [await sentFor(20), await sentFor(200)];
    expect(many).to.be.within(200 * 2000, 10.5 * few);
  });
});

onEachDatabase('start with a key', (t) => {
  const options = { idempotencyKey: 'k', meta: { actorId: 1 } };

  it('gives the first process and its outcome, to callers at once too', async () => {
    const flow = process([addItem, { sleepMs: 1, when: () => false }]);
    const runtimes = [t.runtime(), t.runtime({ knex: t.connect() })];
    const outcomes = await Promise.all(
      times(6, (n) => runtimes[n % 2].start(flow, { name: 'a' }, options)),
    );
    const [first, ...others] = outcomes.toSorted((a, b) => !!a.replayed - !!b.replayed);
    expect([
      first.replayed,
      others.map(({ replayed, process }) => replayed && process.id),
    ]).to.deep.equal([undefined, times(5, () => first.process.id)]);
    expect(await runtimes[0].start(flow, { name: 'a' }, options)).to.deep.equal({
      ...first,
      replayed: true,
    });
    expect([await t.count('rdux_processes'), await t.names()]).to.deep.equal([1, ['a']]);
  });

  it('gives a failure and a wait as they stand', async () => {
    const runtime = t.runtime();
    for (const flow of [
      process([echo, action('no', () => fail({ why: 1 }))]),
      process([{ waitFor: echo }], { name: 'waits' }),
    ]) {
      const first = await runtime.start(flow, 1, options);
      expect(await runtime.start(flow, 1, options)).to.deep.equal({ ...first, replayed: true });
    }
  });

  it("is one actor's, for one payload, until the process is pruned", async () => {
    const runtime = t.runtime();
    const flow = process([echo]);
    const start = (payload, more) => runtime.start(flow, payload, { ...options, ...more });
    await start({ n: 1, pin: 1 });
    expect([
      await ending(start({ n: 2, pin: 1 })),
      await ending(start({ n: 1, pin: 2 })),
      await ending(start(1, { idempotencyKey: '' })),
    ]).to.deep.equal(['IDEMPOTENCY_MISMATCH', 'IDEMPOTENCY_MISMATCH', 'INVALID_IDEMPOTENCY_KEY']);
    expect(await start({ n: 1, pin: 1 }, { meta: { actorId: 2 } })).not.to.have.property(
      'replayed',
    );
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    expect(await start({ n: 2 })).not.to.have.property('replayed');
  });
});
