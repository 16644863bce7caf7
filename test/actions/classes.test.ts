import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { defineConsumer, defineEvent, defineProcess, defineReactor, fail, ok } from 'rdux';
import { assertPerformed, assertReactors, runJobs } from 'rdux/testing';
import { z } from 'zod';
import { addItem, boom, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

/** A class of its own for each test, and the instances that ran. */
function adder() {
  const [made, ran] = [[], []];
  class AddItem {
    static input = z.object({ name: z.string() });
    #runs = 0;

    constructor() {
      made.push(this);
    }

    async call({ name }, { db }) {
      ran.push(this);
      await db('items').insert({ name });
      return ok(++this.#runs, { downPayload: { name } });
    }

    async down({ name }, { db }) {
      ran.push(this);
      await db('items').where({ name }).delete();
      return ok(++this.#runs);
    }
  }
  return { AddItem, made, ran };
}

const extending = (Base, members) => Object.assign(class Child extends Base {}, members);

onEachDatabase('a class as a performer', (t) => {
  it('gets one new instance for each perform, revert and retry', async () => {
    const { AddItem, made, ran } = adder();
    const runtime = t.runtime({ register: [AddItem] });
    expect(made).to.deep.equal([]);
    const first = await runtime.perform(AddItem, { name: 'a' });
    const second = await runtime.perform({ action: AddItem, payload: { name: 'b' } });
    const undone = await runtime.revert(second.action.id);
    expect(await t.names()).to.deep.equal(['a']);
    const redone = await runtime.retry(second.action.id);
    expect([first, second, undone, redone].map(({ val }) => val)).to.deep.equal([1, 1, 1, 1]);
    expect([made.length, new Set(ran).size, first.action.name]).to.deep.equal([4, 4, 'AddItem']);
    expect((await runtime.perform(AddItem, {})).val.errors).to.have.keys('name');
  });

  it('gets a new instance after a conflict', async () => {
    const seen = new Set();
    class Conflicted {
      static conflictRetries = 2;
      up() {
        if (seen.add(this).size < 3) throw Object.assign(new Error('again'), { code: '40001' });
        return ok(seen.size);
      }
    }
    expect((await t.runtime().perform(Conflicted)).val).to.equal(3);
  });

  it('is stored, enqueued, listened to and asserted on', async () => {
    const { AddItem, ran } = adder();
    const heard = [];
    const hear = defineReactor({
      name: 'hear',
      on: [AddItem],
      call: (one) => heard.push(one.name),
    });
    const runtime = t.runtime({ register: [hear] });
    await runtime.run((await runtime.store(AddItem, { name: 'a' })).id);
    await runtime.enqueue(AddItem, { name: 'b' });
    await runJobs(t.runtime({ register: [hear] }));
    expect([heard, new Set(ran).size]).to.deep.equal([['AddItem', 'AddItem'], 2]);
    await assertPerformed(runtime, AddItem, { times: 2 });
    assertReactors(runtime, AddItem, [hear]);
  });

  it('is any kind of step, and is compensated', async () => {
    const { AddItem, ran } = adder();
    class Refuse {
      call = () => fail();
    }
    const flow = defineProcess({
      name: 'flow',
      compensate: true,
      steps: [
        AddItem,
        { action: AddItem, payload: () => ({ name: 'b' }) },
        (_payload, process) => process.perform(AddItem, { name: 'c' }),
        { waitFor: AddItem },
        { waitFor: AddItem },
        () => undefined,
        { waitFor: Refuse },
      ],
    });
    const runtime = t.runtime();
    const { id } = (await runtime.start(flow, { name: 'a' })).process;
    await runtime.signal(id, AddItem, { name: 'e' });
    await runtime.signal(id, AddItem, { name: 'd' });
    await runtime.perform(AddItem, { name: 'f' }, { process: id });
    expect(await t.names()).to.have.members([...'abcdef']);
    await runtime.cancel(id);
    expect([await t.names(), new Set(ran).size]).to.deep.equal([[], 12]);
  });

  it('is a query', async () => {
    class Count {
      calls = 0;
      call() {
        return ok(++this.calls);
      }
    }
    const { perform } = t.runtime();
    for (const { val, action } of [
      await perform({ query: Count }),
      await perform({ query: Count }),
    ])
      expect([val, action]).to.deep.equal([1, null]);
  });

  it('inherits methods and settings, under its own name', async () => {
    const Child = extending(extending(adder().AddItem, { filter: ['name'] }), {});
    class Named extends Child {
      static name = 'item.named';
    }
    const runtime = t.runtime();
    const { action } = await runtime.perform(Child, { name: 'Grace' });
    expect([action.name, action.payload]).to.deep.equal(['Child', { name: '[FILTERED]' }]);
    expect((await runtime.perform(Named, { name: 'b' })).action.name).to.equal('item.named');
    expect((await runtime.perform(Named, {})).ok).to.equal(false);
    t.runtime().register(extending(extending(adder().AddItem, { filters: [] }), {}));
    expect(t.logs.join()).to.match(/`filters` is no setting.*`filter`/);
    await refused(runtime.perform(extending(Child, {})), 'DUPLICATE_NAME');
  });

  it('may write its methods as fields, and is reverted where it has never run', async () => {
    const define = () =>
      class Fields {
        prefix = 'x';
        up = async ({ name }, { db }) => {
          await db('items').insert({ name: this.prefix + name });
          return ok(1, { downPayload: name });
        };
        down = (name, { db }) =>
          db('items')
            .where({ name: this.prefix + name })
            .delete();
      };
    const { action } = await t.runtime().perform(define(), { name: 'a' });
    expect(await t.names()).to.deep.equal(['xa']);
    await t.runtime({ register: [define()] }).revert(action.id);
    expect(await t.names()).to.deep.equal([]);
  });

  it('needs no `down`, and may have a static one', async () => {
    class Plain {
      call() {
        return ok(1, { downPayload: 2 });
      }
    }
    const runtime = t.runtime();
    const revert = async (Class) => runtime.revert((await runtime.perform(Class)).action.id);
    await refused(revert(Plain), 'NOT_REVERTIBLE', /has no `down`/);
    expect((await revert(extending(Plain, { down: (n) => ok(n) }))).val).to.equal(2);
  });

  it('is refused with a setting on the instance, before anything is stored', async () => {
    const settings = {
      name: 'x',
      input: z.any(),
      filter: ['iban'],
      transaction: false,
      timeoutMs: 5,
    };
    for (const [key, value] of Object.entries(settings)) {
      class Mistaken {
        [key] = value;
        call() {
          return ok();
        }
      }
      const runtime = t.runtime();
      const flow = defineProcess({ name: 'flow', steps: [Mistaken] });
      for (const call of [
        () => runtime.perform(Mistaken, { iban: 'DE89' }),
        () => runtime.perform({ query: Mistaken }),
        () => runtime.enqueue(Mistaken, { iban: 'DE89' }),
        () => runtime.start(flow, { iban: 'DE89' }),
      ])
        await refused(call, 'INVALID_DEFINITION', new RegExp(`Write \`static ${key}\``));
    }
    expect(await t.dump()).not.to.include('DE89');
  });

  it("may keep state under a setting's name", async () => {
    class Stateful {
      name;
      input = null;
      filter() {}
      call() {
        return ok(1);
      }
    }
    expect((await t.runtime().perform(Stateful)).val).to.equal(1);
  });

  it("may have a getter under a setting's name that needs the run's state", async () => {
    class Greet {
      user;
      get name() {
        return this.user.name;
      }
      call(user) {
        this.user = user;
        return ok(this.name);
      }
    }
    expect((await t.runtime().perform(Greet, { name: 'Ann' })).val).to.equal('Ann');
  });

  it('prefers static methods, and then makes no instance', async () => {
    class Both {
      constructor() {
        boom();
      }
      static call() {
        return ok(this.name);
      }
      call() {}
    }
    expect((await t.runtime().perform(Both)).val).to.equal('Both');
  });

  it("records its constructor's error, and is refused with no method", async () => {
    class Broken {
      field = boom();
      call() {}
    }
    const runtime = t.runtime();
    expect((await thrownBy(runtime.perform(Broken))).message).to.equal('boom');
    expect(await t.statuses()).to.deep.equal(['Broken failed']);
    await refused(() => runtime.register(class Empty {}), 'INVALID_DEFINITION', /need a `call/);
    const Unknown = class Unknown {
      field = boom();
    };
    await refused(() => runtime.register(Unknown), 'INVALID_DEFINITION', /constructor/);
  });
});

onEachDatabase('definitions from another realm', (t) => {
  const foreign = (code) => runInNewContext(code, { ok, addItem });
  const list = (...items) => foreign('Array').from(items);

  it('may be classes, functions and arrays', async () => {
    const event = defineEvent({ name: 'seen', upcast: list((data) => data) });
    const flow = defineProcess({
      name: 'flow',
      steps: list(
        foreign('(class Instances { call() { return ok(1) } })'),
        foreign('(class Statics { static up() { return ok(2) } })'),
        foreign('(function step(_, process) { return process.perform(addItem, { name: "a" }) })'),
      ),
    });
    const runtime = t.runtime();
    runtime.register(
      list(
        flow,
        defineReactor({ name: 'reactor', on: list(event), call() {} }),
        defineConsumer({ name: 'consumer', on: list(event), call() {} }),
      ),
    );
    const { process } = await runtime.start(flow, {});
    expect(process.steps.map(({ val }) => val)).to.deep.equal([1, 2, { name: 'a' }]);
    assertReactors(runtime, event, ['reactor']);
  });
});
