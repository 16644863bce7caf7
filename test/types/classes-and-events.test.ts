import { expect } from 'chai';
import { compile } from '../support/typescript';

const SETTING = `
import { defineEntity, defineEvent, defineProcess, defineReactor, fail, ok, type ActionContext, type EventRecord, type EventType, type Runtime } from 'rdux';
import { assertPerformed, assertReactors, assertRefused } from 'rdux/testing';
import { z } from 'zod';
declare const runtime: Runtime;
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const exactly = <Expected>() => <Actual>(value: Actual, ...check: Equal<Actual, Expected> extends true ? [] : [never]) => value;

class Create {
  async call(payload: { title: string }, _ctx: ActionContext) { return payload.title ? ok({ id: 1 }) : fail('empty'); }
  down() {}
}
class Inherits extends Create {}
class Parse {
  static input = z.string().transform(Number);
  static readonly isolation = 'serializable';
  up = (n: number) => ok([n]);
}
class Both {
  static call(flag: boolean) { return ok(flag); }
  call(n: number) { return ok(n); }
}
const users = defineEntity<{ id: number }>({ name: 'user', table: 'users' });
const denied = defineEvent({ name: 'denied', evenIfFailed: true, meta: z.object({ reason: z.string(), actorId: z.string() }) });
`;

const VALID = `
const created = await runtime.perform(Inherits, { title: 'a' });
if (created.ok) exactly<{ id: number }>()(created.val);
const parsed = await runtime.perform({ action: Parse, payload: '1' });
if (parsed.ok) exactly<number[]>()(parsed.val);
const both = await runtime.perform(Both, true);
if (both.ok) exactly<boolean>()(both.val);
runtime.register(Create, [Parse]);
await runtime.enqueue(Create, { title: 'a' });
await assertPerformed(runtime, Create);
const flow = defineProcess({
  name: 'flow',
  steps: [
    Create,
    { action: Parse, payload: (_payload, prev) => String(exactly<number>()(prev.val.id)) },
    (_payload, process) => process.perform(Create, { title: exactly<number[]>()(process.prev.val).join() }),
    { waitFor: Parse },
  ],
});
const started = await runtime.start(flow, {});
if (started.ok) exactly<number[]>()(started.val);

defineReactor({ name: 'r', on: [Create], call: (action) => action.payloadSanitized });
defineReactor({ name: 'r', on: [users], call: (event) => exactly<EventRecord>()(event) });
assertReactors(runtime, users, []);
await runtime.emit(denied, { meta: { reason: 'a', more: 1 }, uniqueKey: 'k', evenIfFailed: false });
await runtime.emit(denied);
await assertRefused(runtime, denied, { meta: { reason: 1 } });
const loose: EventType = denied;
await runtime.emit(loose, { meta: { any: 1 } });
await runtime.entity(users).adopt(defineEvent({ entity: users, name: 'a', meta: z.object({ n: z.number() }) }), { meta: { n: 1 } });
`;

const MISTAKES = {
  'runtime.perform(Create, { title: 1 })': /'number' is not assignable to type 'string'/,
  'runtime.store(Parse, 1)': /'number' is not assignable to parameter of type 'string'/,
  "runtime.signal('id', Inherits, {})": /'title' is missing/,
  "defineProcess({ name: 'p', steps: [Create, { action: Parse, payload: (_p, prev) => prev.val.typo }] })":
    /Property 'typo' does not exist/,
  'runtime.emit(denied, { meta: { reason: 1 } })': /'number' is not assignable to type 'string'/,
  "defineEvent({ name: 'a', meta: { reason: 'text' } })": /'reason' does not exist/,
  "defineReactor({ name: 'r', on: [users], call: (event) => event.payload })":
    /'payload' does not exist/,
};

describe('the types of classes and event options', () => {
  let errors;
  before(() => {
    const cases = [VALID, ...Object.keys(MISTAKES)];
    errors = Object.values(
      compile(Object.fromEntries(cases.map((code, n) => [`case-${n}.ts`, SETTING + code]))),
    );
  });

  it('are inferred', () => expect(errors[0]).to.deep.equal([]));

  for (const [index, [code, message]] of Object.entries(MISTAKES).entries()) {
    it(`give one error for ${code}`, () => {
      expect(errors[index + 1], errors[index + 1].join('\n')).to.have.length(1);
      expect(errors[index + 1][0]).to.match(message);
    });
  }
});
