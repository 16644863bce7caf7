import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { action, addItem, boom, ending, gate, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { ON_KNEX, ON_PG } from './layers';

function behavesInActions(t, open) {
  let runtime, layer;
  beforeEach(() => {
    const knex = t.connect({ pool: { min: 0, max: 2 } });
    runtime = t.runtime({ knex, joinKnex: true });
    layer = open(runtime, knex);
  });
  const perform = (call) => runtime.perform(action(`a${Math.random()}`, call));
  const undone = (name, meanwhile = () => undefined) =>
    thrownBy(
      layer.transaction((tx) =>
        Promise.resolve(layer.add(name, tx))
          .then(meanwhile)
          .then(() => boom()),
      ),
    );

  it('leaves exactly the rows of the 100 that succeed, of 200 actions at once on a pool of 2', async () => {
    const works = action('works', async (n) => {
      await layer.add(`${n} before`);
      await layer.transaction((tx) => layer.add(`${n} inside`, tx));
      await undone(`${n} undone`);
      if (n % 4 === 3)
        await layer.transaction((tx) => layer.add(`${n} thrown`, tx).then(() => boom()));
      await layer.add(`${n} after`);
      return n % 2 ? fail() : ok();
    });
    const results = await Promise.allSettled(times(200, (n) => runtime.perform(works, n)));
    expect(results.map(({ value, reason }) => value?.ok ?? reason.message)).to.deep.equal(
      times(200, (n) => [true, false, true, 'boom'][n % 4]),
    );
    expect(await t.names()).to.have.members(
      times(100, (n) => ['before', 'inside', 'after'].map((when) => `${2 * n} ${when}`)).flat(),
    );
    expect([await t.count('rdux_actions', { status: 'ok' }), t.logs]).to.deep.equal([100, []]);
  });

  it('is the pool outside an action', async () => {
    await layer.add('alone');
    await layer.transaction((tx) => layer.add('committed', tx));
    await undone('undone');
    expect([await t.names(), await layer.count(), await t.actions(), t.logs]).to.deep.equal([
      ['alone', 'committed'],
      2,
      [],
      [],
    ]);
  });

  it('keeps transactions that run side by side apart, and the writes beside them', async () => {
    await perform(async (_payload, ctx) => {
      await Promise.all([
        undone('first undone', () => sleep(30)),
        layer.transaction((tx) => layer.add('second', tx).then(() => sleep(10))),
        undone('third undone'),
        sleep(10)
          .then(() => layer.count())
          .then(() => layer.add('beside')),
        sleep(15).then(() => ctx.perform(addItem, { name: 'child' })),
      ]);
      return ok();
    });
    expect([(await t.names()).sort(), t.logs]).to.deep.equal([['beside', 'child', 'second'], []]);
  });

  it('takes what its transaction does past its own handle into that transaction', async () => {
    await perform(async (_payload, ctx) => {
      const work = (name) => async () => {
        await layer.add(`${name} stray`);
        await ctx.perform(addItem, { name: `${name} child` });
        await layer.transaction((tx) => layer.add(`${name} nested`, tx));
      };
      await layer.transaction(work('kept'));
      await undone('undone', work('undone'));
      return ok();
    });
    expect(await t.names()).to.deep.equal(['kept stray', 'kept child', 'kept nested']);
  });

  it('goes on after a failed statement in its own transaction', async () => {
    await perform(async () => {
      await layer.add('a');
      await thrownBy(layer.transaction((tx) => layer.add('a', tx)));
      return ok(await layer.add('b'));
    });
    expect(await t.names()).to.deep.equal(['a', 'b']);
  });

  it('reads after a rollback but does not write, and does both after a commit', async () => {
    for (const [finish, expected] of [
      [boom, [0, false, false]],
      [ok, [0, true, true]],
    ]) {
      const ended = gate();
      let late;
      const wrote = (call) =>
        call.then(
          () => true,
          (error) => (
            expect([error.code, error.cause?.code]).to.include('TRANSACTION_ENDED'),
            false
          ),
        );
      await ending(
        perform(() => {
          late = ended.then(async () => [
            await layer.count(),
            await wrote(layer.add('late')),
            await wrote(layer.transaction((tx) => layer.add('later', tx))),
          ]);
          return finish();
        }),
      );
      ended.open();
      expect(await late).to.deep.equal(expected);
    }
    expect(await t.names()).to.deep.equal(['late', 'later']);
  });

  it('loses no write that an action started and did not await', async () => {
    let loose;
    await perform(() => ok(void (loose = ending(layer.add('loose')))));
    expect([await loose, await t.names()]).to.deep.equal(['done', ['loose']]);
  });

  it('has the record of an action with no transaction kept once it has written', async () => {
    for (const [name, call] of Object.entries({ reads: layer.count, writes: () => layer.add('a') }))
      await runtime.perform(
        action(name, async () => fail(void (await call())), { transaction: false }),
      );
    expect(await t.statuses()).to.deep.equal(['writes failed']);
  });
}

for (const [name, open] of Object.entries(ON_KNEX))
  onEachDatabase(name, (t) => behavesInActions(t, open));
for (const [name, open] of Object.entries(ON_PG))
  onPostgres(name, (t) => behavesInActions(t, open));
