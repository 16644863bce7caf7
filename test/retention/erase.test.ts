import { engineOf } from '../../src/runtime/create';
import { expect } from 'chai';
import { defineEvent, defineProcess, ok } from 'rdux';
import { createAccounts, opened } from '../entities/shared';
import { action, addItem, boom, newKey, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const pinged = defineEvent({ name: 'pinged' });
const echo = action('echo', (payload) => ok(payload, { result: payload }));
const as = (actorId) => ({ meta: { actorId, ip: `PRIVATE-ip-${actorId}`, requestId: 'r' } });

onEachDatabase('erase', (t) => {
  it("blanks an actor's content wherever it was handed on, keeps name, time and status, and is recorded", async () => {
    const runtime = t.runtime({ keys: [newKey('key-1')] });
    const throws = action('throws', ({ name }) => boom(name), { keepSecrets: true });
    const parent = action(
      'parent',
      async (payload, { perform, emit }) => (
        await emit(pinged, { data: 'event data' }),
        perform(echo, payload, as('child'))
      ),
    );
    const person = { name: 'PRIVATE name', pin: 1 };
    await runtime.perform(parent, person, { ...as(1), idempotencyKey: 'k' });
    await thrownBy(runtime.perform(throws, person, as(1)));
    await thrownBy(
      runtime.start(defineProcess({ name: 'flow', steps: [echo, throws] }), person, as(1)),
    );
    const pending = await runtime.store(addItem, { name: 'PRIVATE later' }, as(1));
    const reverted = await runtime.perform(addItem, { name: 'PRIVATE a' }, as(1));
    await runtime.revert(reverted.action.id, as('support'));
    const kept = await runtime.perform(addItem, { name: 'PRIVATE b' }, as(1));
    const other = await runtime.perform(echo, { name: 'someone else' }, { meta: { actorId: 2 } });
    const before = await t.actions();

    const dump = await t.dump();
    const expected = { actions: 9, processes: 1, skipped: 0 };
    expect([await runtime.erase({ actorId: 1 }, { dryRun: true }), await t.dump()]).to.deep.equal([
      expected,
      dump,
    ]);
    expect(await runtime.erase({ actorId: 1 }, { meta: { actorId: 'admin' } })).to.deep.equal(
      expected,
    );
    expect(await t.dump())
      .to.include('event data')
      .and.not.match(/PRIVATE|key-1:/);

    const after = await t.actions();
    const essentials = ({ id, name, status, createdAt, finishedAt }) => ({
      id,
      name,
      status,
      createdAt,
      finishedAt,
    });
    expect(after.slice(0, -1).map(essentials)).to.deep.equal(before.map(essentials));
    expect([after[0].meta, after.at(-2)]).to.deep.equal([{ actorId: '1' }, other.action]);
    expect(after.at(-1)).to.deep.include({
      name: 'rdux.erase',
      payload: { actorId: 1 },
      result: expected,
      meta: { actorId: 'admin' },
    });
    await refused(runtime.revert(kept.action.id), 'NOT_REVERTIBLE', /erased/);
    await refused(runtime.retry(after[2].id), 'NOT_RETRYABLE', /erased/);
    await refused(runtime.run(pending.id), 'ERASED');
    await refused(
      runtime.resume((await runtime.processes.find()).items[0].id),
      'NOT_RESUMABLE',
      /erased/,
    );
  });

  it("blanks a resource's actions and their process, and blocks no revert", async () => {
    const runtime = t.runtime();
    const tracks = action('tracks', (after, { track }) => ok(track('user', { after })));
    await runtime.start(defineProcess({ name: 'flow', steps: [echo, tracks] }), {
      id: 1,
      name: 'PRIVATE',
    });
    await runtime.perform(tracks, { id: 2, name: 'stays' });
    const { action: last } = await runtime.perform(addItem, { name: 'a' });
    expect(await runtime.erase({ resource: { type: 'user', id: 1 } })).to.deep.equal({
      actions: 2,
      processes: 1,
      skipped: 0,
    });
    expect(await t.dump())
      .to.include('stays')
      .and.not.include('PRIVATE');
    expect((await runtime.revert(last.id)).ok).to.equal(true);
  });

  it('is not followed by the record of a revert that had read the action before', async () => {
    const sent = [];
    const runtime = t.runtime({
      knex: t.connect().on('query', ({ bindings }) => sent.push(bindings)),
    });
    const { action: added } = await runtime.perform(addItem, { name: 'PRIVATE' }, as(1));
    const { schema } = engineOf(runtime).core;
    schema.verifiedForActions = false;
    // The one thing that a revert awaits between reading the action and writing its record.
    schema.verifyForActions = () => t.runtime().erase({ actorId: 1 });
    sent.length = 0;
    await refused(runtime.revert(added.id), 'NOT_REVERTIBLE', /erased/);
    expect(sent.join()).to.include(added.id).and.not.include('PRIVATE');
  });

  it('reports what is still running, and refuses an unclear target', async () => {
    const runtime = t.runtime();
    const leaves = action('leaves', async () => ok(await runtime.erase({ actorId: 1 })));
    expect((await runtime.perform(leaves, 1, as(1))).val).to.deep.equal({
      actions: 0,
      processes: 0,
      skipped: 1,
    });
    for (const target of [
      {},
      undefined,
      { actorId: null },
      { actorId: 1, resource: { type: 'a', id: 1 } },
      { actorId: 1, before: '1d' },
    ]) {
      await refused(runtime.erase(target), 'INVALID_ARGUMENT');
    }
    await refused(runtime.erase({ actorId: 1 }, { dryrun: true }), 'INVALID_ARGUMENT', /dryrun/);
  });

  it("finds an entity's actions, and an actor's events that have no action", async () => {
    await createAccounts(t.knex);
    const runtime = t.runtime();
    const opens = action('opens', (_payload, { emit, opts }) =>
      opts.throws ? boom('PRIVATE') : emit(opened, { id: 1 }).then(() => ok()),
    );
    await thrownBy(runtime.perform(opens, 'PRIVATE', { opts: { throws: true } }));
    await runtime.retry((await t.actions())[0].id);
    expect((await runtime.erase({ resource: { type: 'account', id: 1 } })).actions).to.equal(2);
    await runtime.emit(pinged, { meta: { actorId: 2, email: 'PRIVATE' } });
    await runtime.erase({ actorId: 2 });
    expect(await t.dump()).not.to.include('PRIVATE');
  });

  it("takes no one else's process along, and lets what it ends be pruned", async () => {
    const runtime = t.runtime();
    const waits = defineProcess({ name: 'waits', steps: [() => undefined, () => undefined] });
    const { id } = (await runtime.start(waits, 'theirs', as(1))).process;
    await runtime.perform(echo, 1, { process: id, ...as('staff') });
    expect(await runtime.erase({ actorId: 'staff' })).to.deep.equal({
      actions: 1,
      processes: 0,
      skipped: 0,
    });
    await runtime.enqueue(echo, 1, as(1));
    await runtime.erase({ actorId: 1 });
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    expect([
      await t.count('rdux_actions'),
      await t.count('rdux_processes'),
      await t.count('rdux_jobs'),
    ]).to.deep.equal([0, 0, 0]);
  });
});
