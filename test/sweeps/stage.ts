import createKnex from 'knex';
import { createRdux } from 'rdux';
import { CAPTURED, createBoards } from '../invariants/boards';
import { createLedger } from '../invariants/ledger';
import { LEASE_MS, clock } from './clock';
import { operationNamed } from './operations';
import { SCENES } from './scenes';
import { DEFINITIONS, world, wrapper } from './shop';
import { Traffic } from './traffic';

// Two runtimes for the operations, and one for whoever tidies up after them.
const LINES = ['first', 'second', 'operator'];
const UNTOUCHED = /^(rdux_(migrations|events|consumers|capture|checked)|sqlite_)/;
const TIDY_EVERY = 100;
const REMEMBERED = ['endings', 'charges', 'signals'];

/** One database, the runtimes on it, and the scene that each case starts from. */
export class Stage {
  callers = {};
  logs = [];
  scene;
  #tables;
  #resets = 0;
  #closed = new Set(LINES);

  constructor(wire, captures) {
    this.captures = captures;
    this.wire = wire;
    this.db = wire.db;
    this.traffic = new Traffic(wire);
  }

  async open() {
    for (const line of LINES) {
      const afterCreate = (connection, done) =>
        this.traffic.tap(connection, line).then(() => done(), done);
      const pool = { min: 0, max: 6, afterCreate };
      const knex = createKnex({ ...this.wire.config, pool, log: { warn() {} } });
      this.traffic.pools.push(knex.client.pool);
      this.callers[line] = { line, knex, idle: () => this.traffic.idle() };
    }
    const migrating = createRdux({ knex: this.db });
    await migrating.migrate();
    await createLedger(this.db);
    if (this.captures) await createBoards(this.db);
    // Filling captured tables adds to rdux's, and emptying those adds to the ledger.
    const others = (await this.wire.tables())
      .filter((name) => !UNTOUCHED.test(name) && !CAPTURED.includes(name))
      .sort()
      .reverse();
    this.#tables = [...(this.captures ? CAPTURED : []), ...others];
    await this.#onEachTable((name) => `create table scene_${name} as select * from ${name}`);
    await this.reopen();
  }

  /** Never rejects: it resolves to `{ operation, value }` or `{ operation, error }`. */
  call(operation, caller, subject) {
    if (operation === 'close') this.#closed.add(caller.line);
    return (async () => operationNamed(operation)(caller, subject))().then(
      (value) => ({ operation, value }),
      (error) => ({ operation, error }),
    );
  }

  /** Gives a new runtime to each caller whose own has been closed. */
  async reopen() {
    for (const line of this.#closed) await this.#openRuntime(this.callers[line]);
    this.#closed.clear();
  }

  async #openRuntime(caller) {
    const at = (level) => (message) => this.logs.push({ level, message });
    const logger = { info() {}, warn: at('warn'), error: at('error') };
    const { knex } = caller;
    caller.runtime = createRdux({ knex, logger, leaseMs: LEASE_MS, register: DEFINITIONS });
    // A runtime's first action has statements of its own, which look at the schema.
    await caller.runtime.perform(wrapper, { fails: true }, { opts: { call() {} } });
  }

  /** Live work sends its heartbeats meanwhile, so only dead work loses its lease. */
  async letLeasePass() {
    // The heartbeats would wait for the one writer, which may be held.
    if (this.wire.isWriteLocked) return;
    for (let half = 0; half < 2; half++) {
      clock.advance(LEASE_MS * 0.55);
      clock.beat();
      await this.traffic.standstill();
    }
  }

  /** Puts the database, the clock and the world as they are at the start of the scene. */
  async reset(name) {
    if (this.scene?.name !== name) await this.#build(name);
    if (++this.#resets % TIDY_EVERY === 0) await this.wire.tidy?.();
    await this.#onEachTable(
      (name) => `delete from ${name}; insert into ${name} select * from scene_${name}`,
    );
    Object.assign(world, structuredClone(this.scene.world));
    clock.now = this.scene.now;
    this.logs = [];
    return this.scene;
  }

  async #build(name) {
    const { set, shows = '', endings = {}, action, process, boards } = SCENES[name];
    const caller = this.callers.first;
    await this.#onEachTable((name) => `delete from ${name}`);
    Object.assign(world, structuredClone({ endings }), { charges: [], signals: [] });
    world.crash = () => (this.traffic.intercept = (statement) => void (statement.cut = 'before'));
    const later = async () => {
      this.traffic.intercept = undefined;
      await this.wire.afterCuts?.();
      await this.letLeasePass();
    };
    await set?.({
      ...caller,
      workOnce: () => later().then(() => operationNamed('work')(caller)),
      recoverLater: () => later().then(() => caller.runtime.recover()),
    });
    await later();

    const [actions, processes, jobs] = await Promise.all(
      ['actions', 'processes', 'jobs'].map((table) => this.db(`rdux_${table}`).orderBy('id')),
    );
    const shown = [
      ...actions.map(({ name, status }) => `${name} ${status}`),
      ...processes.map(({ status }) => `process ${status}`),
      ...jobs.map(({ status }) => `job ${status}`),
    ].join(', ');
    if (shown !== shows) throw new Error(`The scene '${name}' shows '${shown}', not '${shows}'.`);
    await this.#onEachTable(
      (name) => `delete from scene_${name}; insert into scene_${name} select * from ${name}`,
    );
    const [id, processId, jobId] = [actions, processes, jobs].map((rows) => rows[0]?.id);
    this.scene = {
      name,
      subject: { action, process, boards, id, processId, jobId },
      dead: actions.filter(({ status }) => /running|interrupted/.test(status)).map(({ id }) => id),
      now: clock.now,
      world: structuredClone(Object.fromEntries(REMEMBERED.map((key) => [key, world[key]]))),
    };
  }

  #onEachTable(statementFor) {
    return this.wire.script(this.#tables.map(statementFor).join('; '));
  }
}
