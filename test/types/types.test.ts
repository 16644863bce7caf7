import { expect } from 'chai';
import { compile } from '../support/typescript';

const SETTING = `
import type { Request } from 'express';
import { defineAction, defineEntity, defineEvent, defineProcess, defineQuery, defineReactor, fail, ok } from 'rdux';
import { z } from 'zod';
declare const req: Request;
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const exactly = <Expected>() => <Actual>(value: Actual, ...check: Equal<Actual, Expected> extends true ? [] : [never]) => value;

const create = defineAction({
  name: 'create',
  input: z.object({ title: z.string(), n: z.string().transform(Number).optional() }),
  async call(payload) {
    exactly<number | undefined>()(payload.n);
    if (payload.title === '') return fail({ reason: 'empty' });
    return ok({ id: 1 }, { downPayload: { at: new Date() } });
  },
  down: (downPayload) => exactly<string>()(downPayload.at),
});
const owned = defineAction({ name: 'owned', call: (payload: { user_id: number; n: number }) => ok(String(payload.n)) });
const list = defineQuery({ name: 'list', call: () => ok([1]) });
const users = defineEntity<{ id: number; name: string }>({ name: 'user', table: 'users' });
const renamed = defineEvent({ entity: users, name: 'renamed', data: z.object({ name: z.string() }) });
`;

const VALID = `
const result = await req.perform(create, { title: 'a', n: '1' });
if (result.ok) exactly<{ id: number }>()(result.val);
else if ('reason' in result.val) exactly<string>()(result.val.reason);
else exactly<Record<string, string[]>>()(result.val.errors);

await req.perform(create, req.body);
await req.perform({ action: create, payload: { title: 'a' }, meta: { stream: 1 } });
await req.perform(owned, { n: 1 }, { records: { user: { id: 1 } } });
const listed = await req.perform({ query: list });
if (listed.ok) exactly<number[]>()(listed.val);

class Doubles {
  static up(n: number) { return ok(n * 2); }
}
const doubled = await req.rdux.perform(Doubles, 1);
if (doubled.ok) exactly<number>()(doubled.val);

const flow = defineProcess({
  name: 'flow',
  input: z.object({ title: z.string() }),
  steps: [
    create,
    { action: owned, payload: (payload, prev) => ({ user_id: exactly<number>()(prev.val.id), n: payload.title.length }) },
    (_payload, process) => process.perform(create, { title: exactly<string>()(process.prev.val) }),
    { action: owned, payload: (_payload, prev) => ({ user_id: exactly<number>()(prev.val.id), n: 1 }) },
  ],
});
const started = await req.rdux.start(flow, { title: 'a' });
if (started.ok) exactly<string>()(started.val);
const waits = defineProcess({
  name: 'waits',
  input: z.object({ title: z.string() }),
  steps: [
    { sleepMs: 5 },
    { action: create, payload: (payload, prev) => (exactly<undefined>()(prev), payload), maxAttempts: 3, backoff: (n) => n * 10 },
    { sleepMs: 5, when: (_payload, prev) => exactly<number>()(prev.val.id) > 1 },
    { waitFor: owned, timeoutMs: 5, when: (payload, prev) => exactly<string>()(payload.title).length > exactly<number>()(prev.val.id) },
    { action: create, payload: (_payload, prev) => ({ title: String(exactly<string | { id: number }>()(prev.val)) }) },
    { waitFor: owned },
    { sleepMs: 5 },
  ],
});
const waited = await req.rdux.start(waits, { title: 'a' }, { idempotencyKey: 'k' });
if (waited.ok && !waited.replayed) exactly<string>()(waited.val);
defineProcess({ name: 'maybe', steps: [{ action: owned, when: () => true }, { action: create, payload: (_p, prev) => ({ title: exactly<string | undefined>()(prev?.val) ?? '' }) }] });
exactly<string | null>()((await req.rdux.signal('id', owned, { n: 1 }, { records: { user: { id: 1 } } })).processId);
const built = [1, 2].map(() => create);
exactly<string>()((await req.rdux.start(defineProcess({ name: 'built', steps: built }), {})).process.id);
defineProcess({ name: 'loose', steps: [create, () => {}, { action: owned, payload: (payload, prev) => ({ ...payload.any, n: prev.val.any }) }] });

exactly<string>()((await req.rdux.emit(renamed, { id: 1, data: { name: 'a' } })).entity.name);
defineReactor({ name: 'r', on: [renamed], call: (event) => exactly<string>()(event.data.name) });
defineReactor({ name: 'r', on: [create], call: (action) => action.payloadSanitized });
`;

const MISTAKES = {
  'req.perform(create, { title: 1 })': /^Type 'number' is not assignable to type 'string'\.$/,
  'req.perform(create, {})': /Property 'title' is missing/,
  'req.perform(owned, { n: 1 })': /Property 'user_id' is missing/,
  'req.perform({ action: create, payload: { title: 1 } })':
    /Type 'number' is not assignable to type 'string'/,
  "(await req.perform(create, { title: 'a' })).val.id": /^Property 'id' does not exist on type/,
  '(await req.perform(list)).val.length':
    /^Property 'length' does not exist on type .*InvalidInput/,
  "defineAction({ name: 'a', call: () => 1 })": /Type 'number' is not assignable to type/,

  "defineProcess({ name: 'p', steps: [create, { action: create, payload: (_p, prev) => ({ title: prev.val.typo }) }] })":
    /^Property 'typo' does not exist on type '{ id: number; }'/,
  "defineProcess({ name: 'p', steps: [create, { action: create, payload: (_p, prev) => ({ title: prev.val.id }) }] })":
    /Type 'number' is not assignable to type 'string'/,
  "defineProcess({ name: 'p', steps: [create, { sleepMs: 1 }, { action: create, payload: (_p, prev) => ({ title: prev.val.typo }) }] })":
    /^Property 'typo' does not exist on type '{ id: number; }'/,
  "defineProcess({ name: 'p', steps: [{ waitFor: create }, { action: create, when: (_p, prev) => prev.val.typo }] })":
    /^Property 'typo' does not exist on type '{ id: number; }'/,
  "req.rdux.signal('id', create, { title: 1 })": /Type 'number' is not assignable to type 'string'/,
  'req.rdux.emit(renamed, { id: 1, data: { name: 1 } })':
    /^Type 'number' is not assignable to type 'string'\.$/,
};

describe('types', () => {
  let errors;
  before(() => {
    const cases = [VALID, ...Object.keys(MISTAKES)];
    errors = Object.values(
      compile(Object.fromEntries(cases.map((code, n) => [`case-${n}.ts`, SETTING + code]))),
    );
  });

  it('infers payloads, values, down payloads and steps', () => {
    expect(errors[0]).to.deep.equal([]);
  });

  for (const [index, [code, message]] of Object.entries(MISTAKES).entries()) {
    it(`gives one short error for ${code}`, () => {
      expect(errors[index + 1], errors[index + 1].join('\n')).to.have.length(1);
      expect(errors[index + 1][0])
        .to.match(message)
        .and.have.length.below(900);
    });
  }
});
