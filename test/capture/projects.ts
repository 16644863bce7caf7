// A small app with captured tables, for the tests of automatic undo.
import { expect } from 'chai';
import { defineAction, ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import { refused } from '../support/helpers';

/** Runs statements, with an automatic undo. */
export const run = defineAction({
  name: 'sql.run',
  down: 'auto',
  async call({ statements }, { db }) {
    for (const statement of statements) await db.raw(statement);
    return ok();
  },
});

export const PROJECTS = [
  'create table projects (id integer primary key, name text unique, open integer not null default 0)',
  `create table tasks (id integer primary key, title text, note text, touched text,
    project_id integer references projects on delete cascade on update cascade)`,
  `insert into projects (id, name) values (1, 'Home'), (2, 'Work')`,
  `insert into tasks (id, title, project_id) values (1, 'Sweep', 1), (2, 'Cook', 1), (3, 'Write', 2)`,
];

export async function captured(
  t,
  schema = PROJECTS,
  tables = { projects: {}, tasks: { ignore: ['touched'] } },
  options = {},
) {
  const { knex } = t;
  if (!t.postgres) await knex.raw('pragma foreign_keys = on');
  for (const statement of schema) await knex.raw(statement);
  await captureTables(knex, tables);
  const runtime = t.runtime(options);
  const rows = () => Promise.all(Object.keys(tables).map((table) => knex(table).orderBy('id')));
  const act = async (...statements) => (await runtime.perform(run, { statements })).action.id;
  return { knex, runtime, rows, act };
}

/** Sees that `checkRevert` and `revert` give the same refusal, and that neither changes anything. */
export async function refusedRevert(t, { runtime, rows }, id, code, message?) {
  const before = [await rows(), await t.dump()];
  const check = await runtime.checkRevert(id);
  const error = await refused(runtime.revert(id), code, message);
  expect(check).to.eql({
    ok: false,
    code,
    message: error.message,
    conflicts: error.conflicts ?? [],
  });
  expect([await rows(), await t.dump()]).to.eql(before);
  return error.conflicts;
}

/** Performs, reverts and redoes, and sees the exact rows at each point. */
export async function thereAndBack({ runtime, rows, act }, ...statements) {
  const before = await rows();
  const id = await act(...statements);
  const after = await rows();
  expect(after).not.to.eql(before);
  await runtime.revert(id);
  expect(await rows()).to.eql(before);
  await runtime.retry(id);
  expect(await rows()).to.eql(after);
}

/** The statements for an `after` row trigger, on either database. */
export function trigger(t, name, event, body) {
  if (!t.postgres) return [`create trigger ${name} after ${event} begin ${body}; end`];
  return [
    `create function ${name}() returns trigger language plpgsql as $$ begin ${body}; return null; end $$`,
    `create trigger ${name} after ${event} for each row execute function ${name}()`,
  ];
}
