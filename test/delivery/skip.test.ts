import { expect } from 'chai';
import { defineConsumer, defineEntity, defineEvent, defineReactor } from 'rdux';
import { accounts, counted, createAccounts } from '../entities/shared';
import { boom, eventually, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('a consumer that can not go on', (t) => {
  let seen;
  beforeEach(() => ((seen = []), createAccounts(t.knex)));
  const lastError = async (runtime) => (await runtime.consumers.list())[0].lastError;

  it('skips one failing event and no other, which is recorded', async () => {
    const broken = new Set(['1:2', '2:1']);
    const call = ({ entityId, version }) =>
      broken.has(`${entityId}:${version}`) ? boom() : seen.push(`${entityId}:${version}`);
    const runtime = t.runtime({
      register: [defineConsumer({ name: 'c', on: [accounts], concurrency: 3, call })],
    });
    const ids = [];
    for (const id of [1, 1, 2, 1, 2, 3]) ids.push((await runtime.emit(counted, { id })).event.id);
    const worker = runtime.work();
    await worker.drain();
    expect(await lastError(runtime)).to.have.keys(
      'name',
      'message',
      'eventId',
      'position',
      'attempts',
    );
    const operator = t.runtime();
    for (const id of [ids[0], ids[3], ids[5]])
      await refused(operator.consumers.skip('c', id), 'NOT_FAILING');
    await refused(operator.consumers.skip('d', ids[1]), 'NOT_FOUND', /consumer/);
    await refused(operator.consumers.skip('c', 'x'), 'NOT_FOUND', /event/);

    await operator.consumers.skip('c', ids[2], { meta: { actorId: 9 } });
    await refused(operator.consumers.skip('c', ids[2]), 'NOT_FAILING');
    await eventually(() => seen.includes('2:2'));
    expect([seen.toSorted(), (await lastError(runtime)).eventId]).to.deep.equal([
      ['1:1', '2:2', '3:1'],
      ids[1],
    ]);

    await worker.stop();
    await operator.consumers.skip('c', ids[1]);
    await runtime.work().drain();
    expect([[...new Set(seen)].sort(), (await runtime.consumers.list())[0]]).to.deep.equal([
      ['1:1', '1:3', '2:2', '3:1'],
      { name: 'c', cursor: 6, lag: 0, lastError: null },
    ]);
    expect(
      (await t.actions()).map(({ name, payload, meta }) => [name, payload, meta.actorId]),
    ).to.deep.equal([
      ['rdux.skip', { consumer: 'c', eventId: ids[2] }, '9'],
      ['rdux.skip', { consumer: 'c', eventId: ids[1] }, undefined],
    ]);

    broken.clear();
    await runtime.consumers.seek('c', 'start');
    await eventually(() => seen.includes('1:2') && seen.includes('2:1'));
  });

  describe('at an event with more upcasts than it knows', () => {
    const entity = defineEntity({ name: 'account', table: 'accounts', ignore: ['visits'] });
    const code = (label, upcast) => {
      const paid = defineEvent({
        entity,
        name: 'paid',
        upcast,
        apply: (_state, count) => ({ count }),
      });
      const call = ({ data }) => seen.push(`${label} ${data}`);
      return {
        paid,
        consumer: defineConsumer({ name: 'c', on: [paid], call }),
        reactor: defineReactor({ name: 'r', on: [paid], call }),
      };
    };
    const [euros, cents] = [code('euros'), code('cents', [(data) => data * 100])];

    it('refuses and waits, until a worker with newer code takes over', async () => {
      const old = t.runtime({ register: [euros.consumer] });
      const current = t.runtime({ knex: t.connect(), register: [cents.consumer] });
      await old.emit(euros.paid, { id: 1, data: 1 });
      await current.emit(cents.paid, { id: 1, data: 250 });
      await old.work({ pollMs: 20 }).drain();
      expect([seen, (await lastError(old)).code]).to.deep.equal([['euros 1'], 'NEWER_EVENT']);
      current.work({ pollMs: 20 });
      await eventually(() => seen.length > 1);
      expect(seen).to.deep.equal(['euros 1', 'cents 250']);
    });

    it('is refused by a reactor, a reader and a replay too', async () => {
      await t.runtime({ register: [cents.reactor] }).emit(cents.paid, { id: 1, data: 250 });
      const old = t.runtime({ register: [euros.reactor] });
      await old.work().drain();
      expect([
        seen,
        (await old.jobs.find({ status: 'pending' })).items[0].error.code,
      ]).to.deep.equal([[], 'NEWER_EVENT']);
      await refused(old.events.find(), 'NEWER_EVENT', /1 upcast/);
      await refused(old.entity(entity).reproject(1), 'NEWER_EVENT');
    });
  });
});
