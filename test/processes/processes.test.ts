import { expect } from 'chai';
import { RduxError, defineProcess, defineQuery, fail, ok } from 'rdux';
import { z } from 'zod';
import {
  action,
  addItem,
  boom,
  eventually,
  gate,
  newKey,
  refused,
  sleep,
  thrownBy,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const echo = action('echo', (payload) => ok(payload));
const flaky = action('flaky', (payload, { opts, previous }) =>
  opts.works ? ok({ payload, previous: previous?.id }) : fail('no'),
);
const adds = (name) => ({ action: addItem, payload: () => ({ name }) });
const process = (steps, more) => defineProcess({ name: 'flow', steps, ...more });
const works = { opts: { works: true } };
const statuses = ({ status, steps }) => [status, ...steps.map((step) => step.status)].join(' ');

onEachDatabase('processes', (t) => {
  it('runs all three kinds of step in order, each as an action with processId', async () => {
    const sees = action('sees', async (payload, ctx) => {
      await ctx.perform(addItem, { name: 'child' });
      return ok({ payload, earlier: ctx.process.steps.map(({ val }) => val), id: ctx.process.id });
    });
    const runtime = t.runtime();
    const flow = process([
      echo,
      { action: echo, payload: (payload, prev) => payload.n + prev.val.n },
      (payload, { perform, prev }) => perform(sees, prev.val + payload.n),
    ]);
    const {
      ok: succeeded,
      val,
      process: record,
    } = await runtime.start(flow, { n: 1 }, { meta: { actorId: 4 } });
    expect([succeeded, val]).to.deep.equal([
      true,
      { payload: 3, earlier: [{ n: 1 }, 2], id: record.id },
    ]);
    expect(record.steps.map(({ name }) => name)).to.deep.equal(['echo', 'echo', 'step 3']);
    expect(await runtime.processes.get(record.id)).to.deep.equal(record);
    expect(
      (await runtime.processes.find({ status: 'ok', actorId: 4, payload: { n: 1 } })).items,
    ).to.deep.equal([record]);
    const steps = await t.actions({ processId: record.id, actorId: 4 });
    expect(steps.map(({ id }) => id)).to.deep.equal(record.steps.map(({ actionId }) => actionId));
    expect((await t.actions({ name: 'item.add' }))[0]).to.include({
      parentId: steps[2].id,
      processId: null,
    });
  });

  it('refuses a definition with no steps, or a step that is no action', async () => {
    await refused(() => process([]), 'INVALID_DEFINITION', /`steps` must not be empty/);
    await refused(() => process([{ action: undefined }]), 'INVALID_DEFINITION', /check the import/);
    await refused(
      () => process([defineQuery({ name: 'q', call: ok })]),
      'INVALID_DEFINITION',
      /must be an action/,
    );
    await refused(t.runtime().perform(process([echo])), 'INVALID_ARGUMENT', /`start`/);
  });

  it('stores nothing for invalid input', async () => {
    const outcome = await t
      .runtime()
      .start(process([echo], { input: z.object({ n: z.number('bad') }) }), {});
    expect(outcome).to.deep.equal({ ok: false, val: { errors: { n: ['bad'] } }, process: null });
    expect(await t.count('rdux_processes')).to.equal(0);
  });

  it('stops at the first failure, keeps it, and resumes from there', async () => {
    const runtime = t.runtime();
    const failed = await runtime.start(process([adds('a'), flaky, echo]), 5);
    expect([failed.ok, failed.val, statuses(failed.process)]).to.deep.equal([
      false,
      'no',
      'failed ok failed pending',
    ]);
    const { actionId } = failed.process.steps[1];
    await refused(runtime.retry(actionId), 'NOT_RETRYABLE', /`resume`/);
    const resumed = await runtime.resume(failed.process.id, works);
    expect([statuses(resumed.process), resumed.process.error]).to.deep.equal(['ok ok ok ok', null]);
    expect(resumed.process.steps[1].val).to.deep.equal({ payload: 5, previous: actionId });
    expect(await t.statuses()).to.deep.equal([
      'item.add ok',
      'flaky failed',
      'flaky ok',
      'echo ok',
    ]);
    await refused(runtime.resume(failed.process.id), 'NOT_RESUMABLE', /'ok'/);
  });

  it('throws the error of a step or a mapping, once the process has failed', async () => {
    for (const step of [
      action('throws', () => boom()),
      { action: echo, payload: () => boom() },
      () => boom(),
    ]) {
      const runtime = t.runtime({ dev: true });
      expect((await thrownBy(runtime.start(process([echo, step]), 1))).message).to.equal('boom');
      const [record] = (await runtime.processes.find()).items;
      expect([statuses(record), record.error.message]).to.deep.equal(['failed ok failed', 'boom']);
    }
    expect(await t.actions({ name: 'throws', status: 'failed' })).to.have.length(1);
  });

  it('fails where a function step performs twice, and never repeats its first action', async () => {
    const twice = async (_payload, { perform }) => [await perform(echo, 1), await perform(echo, 2)];
    const runtime = t.runtime();
    await refused(runtime.start(process([twice]), 1), 'INVALID_ARGUMENT', /one action/);
    const [record] = (await runtime.processes.find()).items;
    expect([
      statuses(record),
      (await runtime.resume(record.id)).ok,
      await t.statuses(),
    ]).to.deep.equal(['failed ok', true, ['echo ok']]);
  });

  it('fails, and compensates, where a function step returns fail', async () => {
    const late = (_payload, { perform }) => perform(addItem, { name: 'b' }).then(() => fail('no'));
    for (const [step, last] of [
      [() => fail('no'), 'failed'],
      [late, 'compensated'],
    ]) {
      const { val, process: record } = await t
        .runtime()
        .start(process([adds('a'), step], { compensate: true }), 1);
      expect([val, statuses(record), await t.names()]).to.deep.equal([
        'no',
        `compensated compensated ${last}`,
        [],
      ]);
    }
  });

  it('compensates newest first, whatever newer actions exist', async () => {
    const runtime = t.runtime();
    const flow = process([adds('a'), echo, adds('b'), flaky], { compensate: true });
    const { process: record } = await runtime.start(flow, 1, { meta: { stream: 's' } });
    expect([statuses(record), await t.names()]).to.deep.equal([
      'compensated compensated ok compensated failed',
      [],
    ]);
    expect(
      (await t.actions({ name: 'item.add.revert' })).map(({ payload }) => payload.name),
    ).to.deep.equal(['b', 'a']);
    await refused(runtime.resume(record.id), 'NOT_RESUMABLE', /'compensated'/);
    await refused(runtime.retry(record.steps[0].actionId), 'NOT_RETRYABLE');
  });

  it('is stuck when a compensation fails, and resume goes on with it', async () => {
    const stubborn = action('stubborn', () => ok(1, { downPayload: {} }), {
      down: (_payload, { opts }) => opts.works || boom('refund failed'),
    });
    const runtime = t.runtime();
    const { process: record } = await runtime.start(
      process([adds('a'), stubborn, flaky], { compensate: true }),
      1,
    );
    expect([record.status, record.error.code, await t.names()]).to.deep.equal([
      'stuck',
      'COMPENSATION_FAILED',
      ['a'],
    ]);
    expect(record.error.message).to.match(/'stubborn'.*refund failed/);
    expect([
      (await runtime.resume(record.id, works)).process.status,
      await t.names(),
    ]).to.deep.equal(['compensated', []]);
    expect((await runtime.processes.get(record.id)).error.message).to.include("'flaky', failed");
  });

  if (t.postgres) {
    it('leaves a compensation that lost its connection to recover', async () => {
      let cuts = 1;
      const down = (_payload, { db }) =>
        db.raw(cuts-- > 0 ? 'select pg_terminate_backend(pg_backend_pid())' : 'select 1');
      const runtime = t.runtime({ leaseMs: 300 });
      await thrownBy(
        runtime.start(
          process([action('cut', () => ok(1, { downPayload: {} }), { down }), flaky], {
            compensate: true,
          }),
          1,
        ),
      );
      await eventually(async () => (await runtime.recover()).resumed);
      expect((await runtime.processes.find()).items[0].status).to.equal('compensated');
    });
  }

  it('is stuck when its steps have changed, until the old ones are back', async () => {
    const runtime = t.runtime();
    const { id } = (await runtime.start(process([echo, flaky]), 1)).process;
    await refused(t.runtime().resume(id), 'NOT_REGISTERED', /'flow'/);
    const changed = await t.runtime({ register: [process([flaky, echo])] }).resume(id, works);
    expect([changed.ok, changed.process.status, changed.process.error.code]).to.deep.equal([
      false,
      'stuck',
      'STEPS_CHANGED',
    ]);
    expect((await runtime.resume(id, works)).ok).to.equal(true);
  });

  it('is stuck, and runs nothing twice, where a step with no transaction was cut off after it had acted', async () => {
    let charges = 0;
    const cutOff = new RduxError('DATABASE_UNAVAILABLE', 'Gone.');
    const runtime = t.runtime({ leaseMs: 50 });
    await thrownBy(
      runtime.start(
        process([
          action('charges', () => (charges++, Promise.reject(cutOff)), { transaction: false }),
        ]),
        1,
      ),
    );
    await eventually(async () => (await runtime.recover()).resumed);
    expect([(await runtime.processes.find()).items[0].error.code, charges]).to.deep.equal([
      'STEP_INTERRUPTED',
      1,
    ]);
  });

  it('is stuck after its runner has died ten times at one step', async () => {
    let dying = true;
    const runtime = t.runtime({ leaseMs: 1 });
    const dies = (payload, { perform }) =>
      dying ? Promise.reject(new RduxError('LEASE_LOST', 'Died.')) : perform(echo, payload);
    await thrownBy(runtime.start(process([dies]), 1));
    const [{ id, error }] = await eventually(
      async () => (
        await runtime.recover(),
        (await runtime.processes.find({ status: 'stuck' })).items[0]?.id &&
          (await runtime.processes.find()).items
      ),
    );
    dying = false;
    expect([
      error.code,
      (await t.runtime({ register: [process([dies])] }).resume(id)).ok,
    ]).to.deep.equal(['TOO_MANY_CRASHES', true]);
  });

  it('is not resumed once a finished step has been reverted', async () => {
    const runtime = t.runtime();
    const { id, steps } = (await runtime.start(process([adds('a'), flaky]), 1)).process;
    await runtime.revert(steps[0].actionId);
    await refused(runtime.resume(id, works), 'NOT_RESUMABLE', /reverted/);
  });

  it('leaves a slow process alone', async () => {
    const [reached, release] = [gate(), gate()];
    const runtime = t.runtime({ leaseMs: 300 });
    const flow = process([
      (payload, { perform, id }) => (reached.open(id), release.then(() => perform(echo, payload))),
    ]);
    const running = runtime.start(flow, 1);
    const id = await reached;
    await sleep(900);
    expect((await runtime.recover()).resumed).to.equal(0);
    await refused(runtime.resume(id), 'NOT_RESUMABLE', /running/);
    release.open();
    expect((await running).ok).to.equal(true);
  });

  describe('with filtered values', () => {
    const hashes = action('hashes', () => ok({ password_hash: 'the-hash' }));
    const usesPrev = {
      action: echo,
      payload: (_payload, prev) => ({ length: prev.val.password_hash.length }),
    };

    it("hides what any step's filter names, and will not resume without it", async () => {
      const runtime = t.runtime();
      const { process: record } = await runtime.start(
        process([flaky, action('pays', ok, { filter: ['iban'] })]),
        { iban: 'DE123' },
      );
      const before = await t.dump();
      await refused(runtime.resume(record.id, works), 'PAYLOAD_FILTERED', /keepSecrets/);
      expect(await t.dump())
        .to.equal(before)
        .and.not.include('DE123');
    });

    it("is stuck only if a step reads an earlier one's filtered value", async () => {
      const reads = { action: flaky, payload: usesPrev.payload };
      const [a, b] = [t.runtime(), t.runtime()];
      expect(
        (await a.resume((await a.start(process([hashes, flaky]), 1)).process.id, works)).ok,
      ).to.equal(true);
      const { id } = (await b.start(process([hashes, reads]), 1)).process;
      await refused(b.resume(id, works), 'PAYLOAD_FILTERED');
      expect((await b.processes.get(id)).status).to.equal('stuck');
    });

    it('resumes with keepSecrets, and drops the encrypted copies at the end', async () => {
      const runtime = t.runtime({ keys: [newKey('key-1')] });
      const both = {
        action: flaky,
        payload: (payload, prev) => [payload.pin.length, prev.val.password_hash.length],
      };
      const { id } = (
        await runtime.start(process([hashes, both, echo], { keepSecrets: true }), {
          pin: 'the-pin',
        })
      ).process;
      expect(await t.dump())
        .to.include('key-1:')
        .and.not.match(/the-pin|the-hash/);
      const { val, process: record } = await runtime.resume(id, works);
      expect([val, record.steps[1].val.payload]).to.deep.equal([{ pin: 'the-pin' }, [7, 8]]);
      expect(await t.dump()).not.to.match(/key-1:|the-pin|the-hash/);
    });
  });

  describe('that wait', () => {
    let asked;
    const flow = process([
      echo,
      () => void asked++,
      { action: addItem, payload: (payload, prev) => ({ name: payload + prev.val }) },
    ]);
    beforeEach(() => (asked = 0));

    it('goes on when the step is performed, from any runtime', async () => {
      const { ok: state, process: record } = await t.runtime().start(flow, 'a');
      expect([state, statuses(record)]).to.deep.equal([null, 'waiting ok waiting pending']);
      await refused(t.runtime().perform(echo, 'b', { process: record.id }), 'NOT_REGISTERED');
      const webhook = t.runtime({ register: [flow] });
      await refused(webhook.resume(record.id), 'NOT_RESUMABLE', /waits/);
      const options = { process: record.id, idempotencyKey: 'delivery-1' };
      expect((await webhook.perform(echo, 'b', options)).action.processId).to.equal(record.id);
      expect([
        (await webhook.processes.get(record.id)).status,
        await t.names(),
        asked,
      ]).to.deep.equal(['ok', ['ab'], 1]);
      expect((await webhook.perform(echo, 'b', options)).replayed).to.equal(true);
      await refused(webhook.perform(echo, 'c', { process: record.id }), 'NOT_WAITING');
    });

    it('runs the later steps only once the action that supplied the step has committed', async () => {
      const seen = [];
      const runtime = t.runtime();
      const later = action('later', (_payload, ctx) => ok(seen.push(ctx.action.parentId)), {
        transaction: false,
      });
      const { id, steps } = (
        await runtime.start(process([adds('a'), () => undefined, later], { filter: ['iban'] }), 1)
      ).process;
      await refused(runtime.revert(steps[0].actionId), 'NOT_REVERTIBLE', /under way/);
      const supply = () =>
        runtime.perform(echo, { iban: 'x' }, { process: id, idempotencyKey: 'k' });
      const webhook = action('webhook', (ending) => supply().then(ending === 'ok' ? ok : fail));
      await runtime.perform(webhook, 'fail');
      expect([(await runtime.processes.get(id)).status, seen]).to.deep.equal(['waiting', []]);
      await runtime.perform(webhook, 'ok');
      expect([
        (await runtime.processes.get(id)).status,
        seen,
        (await supply()).replayed,
      ]).to.deep.equal(['ok', [null], true]);
    });

    it('takes one of two racing steps', async () => {
      const runtime = t.runtime();
      const { id } = (await runtime.start(flow, 'a')).process;
      const endings = await Promise.allSettled(
        ['b', 'c'].map((text) => runtime.perform(echo, text, { process: id })),
      );
      expect(
        [endings.map(({ reason }) => reason?.code), await t.count('items')].flat(),
      ).to.have.members([undefined, 'NOT_WAITING', 1]);
    });

    it('fails with its step, and is untouched by a payload past the limits', async () => {
      const runtime = t.runtime({ limits: { payloadBytes: 100 } });
      const { id } = (await runtime.start(flow, 'a')).process;
      await refused(runtime.perform(echo, 'x'.repeat(200), { process: id }), 'PAYLOAD_TOO_LARGE');
      expect((await runtime.perform(flaky, 1, { process: id })).ok).to.equal(false);
      expect(statuses(await runtime.processes.get(id))).to.equal('failed ok failed pending');
      expect([(await runtime.resume(id)).ok, asked]).to.deep.equal([null, 2]);
    });
  });
});
