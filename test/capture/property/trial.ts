import { inspect } from 'node:util';
import { expect } from 'chai';
import { defineAction, fail, ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import { connectWith } from '../../support/zones';
import { statementsToCreate } from './ddl';
import { diceFor } from './dice';
import { dump, flawsIn } from './dump';
import { expectWholeHistory } from './history';
import { randomSchema } from './schema';
import { randomWrite } from './writes';

const call = (_payload, ctx) => ctx.opts.call(ctx);
const scribble = defineAction({ name: 'scribble', down: 'auto', call });
const plainChild = defineAction({ name: 'plain', call });

class Abandoned extends Error {}

/** The schema may refuse a random write. Capture may not. */
function unlessRefused(error) {
  const isConstraint = /^(23|21000|27000|SQLITE_CONSTRAINT)/.test(error.code);
  if (!(error instanceof Abandoned) && (!isConstraint || /rdux_/.test(error.message))) throw error;
}

function connect(t, timezone) {
  if (t.postgres) return connectWith(t, { timezone });
  const afterCreate = (connection, done) => {
    const settings = 'pragma foreign_keys = on; pragma synchronous = off';
    if (connection.pragma) done(void connection.exec(settings));
    else connection.exec(settings, done);
  };
  return t.connect({ pool: { min: 1, max: 1, afterCreate } });
}

/** One seed's schema, and all that has been done to it. `now` is the latest dump. */
export class Trial {
  log = [];
  steps = [];
  now;
  #tags = 0;
  nextTag = () => ++this.#tags;

  constructor(t, seed) {
    this.seed = seed;
    this.dice = diceFor(seed);
    this.schema = randomSchema(this.dice, t.postgres);
    this.outsider = connect(t, 'Europe/Warsaw');
    this.runtime = t.runtime({ knex: connect(t, 'Asia/Kathmandu') });
    // It has no definitions, so it can't call a performer.
    this.undoer = t.runtime({ knex: connect(t, 'America/St_Johns') });
  }

  /** Runs `play` on filled and captured tables. A failure tells all that led to it. */
  async run(play) {
    try {
      await this.#prepare();
      const first = this.now;
      await play(this);
      await expectWholeHistory(this.outsider, first, this.now);
    } catch (error) {
      error.stack += `\nRepeat it with CAPTURE_SEEDS=${this.seed}. It came after:\n${this.log.join('\n')}\n`;
      throw error;
    }
  }

  async #prepare() {
    const { tables } = this.schema;
    for (const sql of statementsToCreate(this.schema)) await this.#send(this.outsider, { sql });
    await this.look();
    for (const table of [...tables, ...tables, ...tables])
      await this.writeOutside({ table, kind: 'insert' });
    await captureTables(this.outsider, Object.fromEntries(tables.map(({ name }) => [name, {}])));
  }

  #send(db, { sql, bindings = [] }) {
    const values =
      bindings.length > 0
        ? ` -- ${inspect(bindings, { breakLength: Infinity, compact: true })}`
        : '';
    this.log.push(`  ${sql};${values}`);
    return db.raw(sql, bindings);
  }

  /** In a savepoint or transaction of its own, which is rolled back if it would spoil a counter. */
  async #write(db, choice) {
    const statements = randomWrite(this, await dump(db, this.schema), choice);
    const start = this.log.length;
    try {
      await db.transaction(async (trx) => {
        for (const statement of statements) await this.#send(trx, statement);
        if (flawsIn(await dump(trx, this.schema), this.schema).length > 0) throw new Abandoned();
      });
    } catch (error) {
      unlessRefused(error);
      // On SQLite, Knex leaves the transaction open when its commit fails.
      if (db === this.outsider && /^COMMIT/.test(error.message) && db.client.dialect === 'sqlite3')
        await db.raw('rollback');
      this.log.push(...this.log.splice(start).map((line) => `  -- rolled back:${line}`));
    }
  }

  async #scribble(ctx, depth) {
    for (let left = 1 + this.dice.below(depth === 0 ? 4 : 2); left > 0; left--) {
      if (depth < 2 && this.dice.chance(0.2)) await this.#child(ctx, depth + 1);
      else await this.#write(ctx.db);
    }
  }

  async #child({ perform }, depth) {
    const ending = this.dice.pick(['ok', 'ok', 'ok', 'fail', 'throw']);
    const call = async (ctx) => {
      await this.#scribble(ctx, depth);
      if (ending === 'throw') throw new Abandoned();
      return ending === 'ok' ? ok() : fail();
    };
    this.log.push('  -- a child begins');
    const child = this.dice.pick([scribble, plainChild]);
    await perform(child, {}, { opts: { call } }).catch(unlessRefused);
    this.log.push(`  -- the child ends: ${ending}`);
  }

  /** Takes a dump, and gives the step that has led to it. */
  async look() {
    const step = { before: this.now, after: await dump(this.outsider, this.schema) };
    this.now = step.after;
    this.steps.push(step);
    expect(flawsIn(this.now, this.schema), 'keys and counters').to.eql([]);
    return step;
  }

  async writeOutside(choice) {
    this.log.push('-- outside any action');
    await this.#write(this.outsider, choice);
    return this.look();
  }

  /** Gives its step, with the record's `id` and a `label`. */
  async perform() {
    const label = `action ${this.steps.length}`;
    this.log.push(`-- ${label}`);
    const call = async (ctx) => (await this.#scribble(ctx, 0), ok());
    const { action } = await this.runtime.perform(scribble, {}, { opts: { call } });
    return Object.assign(await this.look(), { id: action.id, label });
  }
}
