import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { defineConsumer, defineEvent, defineProcess, ok } from 'rdux';
import { runCli } from '../support/cli';
import { scratch } from '../support/databases';
import { action, eventually, freePort, newKey, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { F, S } from './cases';

const throwing = (error) => action('throws', () => Promise.reject(error));
const plain = (message) => ({ name: 'Error', message });

onEachDatabase('stored errors', (t) => {
  async function stored(performer, payload = {}, options = {}) {
    await thrownBy(t.runtime(options).perform(performer, payload));
    return (await t.actions()).at(-1).error;
  }

  it('keep the cause of a failed fetch, which `show` prints', async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const error = await stored(action('fetches', async () => ok(await fetch(url))));
    expect(error).to.include({ name: 'TypeError', message: 'fetch failed' });
    expect(error.cause.code).to.equal('ECONNREFUSED');
    const cwd = mkdtempSync(join(scratch, 'cli-'));
    writeFileSync(join(cwd, 'knexfile.js'), `module.exports = ${JSON.stringify(t.config)}`);
    const { stdout, stderr } = await runCli(['show', (await t.actions())[0].id], { cwd });
    expect(stdout, stderr).to.match(/fetch failed.*caused by +ECONNREFUSED/s);
  });

  it('keep chains, the errors of an aggregate and causes that are no errors, scrubbed', async () => {
    const cause = new AggregateError(
      [
        new RangeError(`saw ${S}`, { cause: 'redis://a:hunter2@b' }),
        { code: 7, message: 'm', pin: 1 },
      ],
      'all failed',
    );
    expect(await stored(throwing(new Error('outer', { cause })), { token: S })).to.deep.equal({
      ...plain('outer'),
      cause: {
        name: 'AggregateError',
        message: 'all failed',
        errors: [
          { name: 'RangeError', message: `saw ${F}`, cause: plain(`redis://a:${F}@b`) },
          { ...plain('m'), code: '7' },
        ],
      },
    });
  });

  it('end at a cycle, an endless chain and a getter that throws', async () => {
    const loop = new Error('a', { cause: new Error('b') });
    loop.cause.cause = loop;
    expect(await stored(throwing(loop))).to.deep.equal({ ...plain('a'), cause: plain('b') });
    const endless = () =>
      Object.defineProperty(new Error('x'.repeat(9000)), 'cause', { get: endless });
    const text = JSON.stringify(await stored(throwing(endless())));
    expect(text.match(/x+/g).map(({ length }) => length)).to.deep.equal(Array(11).fill(4000));
    const unreadable = Object.defineProperty(new Error('c'), 'errors', {
      get: () => JSON.parse(''),
    });
    expect(await stored(throwing(unreadable))).to.deep.equal(plain('c'));
  });

  it("have none of a statement's values, in a cause or in the wrapper that quotes it", async () => {
    const inserts = action('inserts', async (_payload, { db }) => {
      await db('items')
        .insert([{ name: S }, { name: S }])
        .catch((cause) => {
          throw new Error(`Not saved: ${cause.message}`, { cause });
        });
    });
    const error = await stored(inserts);
    for (const { message } of [error, error.cause])
      expect(message)
        .to.match(/unique/i)
        .and.not.include(S);
  });

  it('keep the cause for a job, a process and a consumer', async () => {
    const failure = new Error('outer', { cause: new Error(`at /a?token=${S}`) });
    const throws = throwing(failure);
    const event = defineEvent({ name: 'happened' });
    const consumer = defineConsumer({
      name: 'reads',
      on: [event],
      call: () => Promise.reject(failure),
    });
    const runtime = t.runtime({ register: [throws, event, consumer] });
    await runtime.start(defineProcess({ name: 'process', steps: [throws] }), {}).catch(() => {});
    await runtime.enqueue(throws, {}, { maxAttempts: 1 });
    await runtime.emit(event, { data: {} });
    runtime.work({ pollMs: 10 });
    const cause = plain(`at /a?token=${F}`);
    for (const table of ['rdux_processes', 'rdux_jobs', 'rdux_consumers']) {
      const { error } = await eventually(() => t.knex(table).whereNotNull('error').first());
      expect((t.postgres ? error : JSON.parse(error)).cause, table).to.deep.equal(cause);
    }
    expect(t.logs.find((line) => line.includes('Job'))).to.include(
      `outer (caused by: ${cause.message})`,
    );
  });

  it('stay readable beside any number of secrets, and beside a count', async () => {
    const saying = (message) => throwing(Object.assign(new TypeError(message), { code: 'E1' }));
    const quoting = `Saw s-199, ${'p'.repeat(40)}77 and 1 more`;
    const beside = (count) => ({
      tokens: times(count, (n) => [`s-${n}`, `${'p'.repeat(40)}${n % 100}`]),
      max_tokens: 1,
    });
    const errors = [
      await stored(saying('Refused 1 more'), beside(20_001)),
      await stored(saying(quoting), beside(20_001)),
      await stored(saying(quoting), beside(200)),
    ];
    for (const error of errors) expect(error).to.include({ name: 'TypeError', code: 'E1' });
    expect([errors[0].message, errors[1].message]).to.deep.equal(['Refused 1 more', F]);
    expect(errors[2].message).to.match(/^Saw \[FILTERED\], \[FILTERED\]\D* 1 more$/);
  });

  it('hide a secret that the cut at 4,000 characters divides', async () => {
    const start = `${'x'.repeat(3980)} db://app:`;
    expect((await stored(throwing(new Error(`${start}${S}@db`)))).message).to.equal(start + F);
  });

  it('follow `unfiltered` and `defaultFilter: false`', async () => {
    const message = `page_token=${S}`;
    for (const options of [{ unfiltered: ['page_token'] }, { defaultFilter: false }])
      expect(await stored(throwing(new Error(message)), {}, options)).to.deep.equal(plain(message));
  });

  it('know the values of another realm, as Jest makes them', async () => {
    const foreign = runInNewContext(`({
      error: new TypeError('outer', { cause: new RangeError('inner') }),
      options: { filter: [/^x-/], unfiltered: ['token'], register: [], keys: [${JSON.stringify(newKey('a'))}] },
      payload: {
        date: new Date(0), invalid: new Date(NaN), error: new RangeError('r'), set: new Set([1]),
        map: new Map([['pin', 1], ['x-a', 2], ['token', 3]]), pattern: /a/g, later: Promise.resolve(),
      },
    })`);
    expect(await stored(throwing(foreign.error), foreign.payload, foreign.options)).to.deep.equal({
      name: 'TypeError',
      message: 'outer',
      cause: { name: 'RangeError', message: 'inner' },
    });
    expect((await t.actions())[0].payload).to.deep.equal({
      date: '1970-01-01T00:00:00.000Z',
      invalid: '[Invalid Date]',
      error: { name: 'RangeError', message: 'r' },
      set: [1],
      map: { pin: F, 'x-a': F, token: 3 },
      pattern: '/a/g',
      later: '[Unreadable]',
    });
  });
});
