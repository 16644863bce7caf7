import type { Core } from '../actions/core';
import { checkPerformer } from '../actions/define';
import { plainPerformer } from '../actions/performer-class';
import { Registry } from '../actions/registry';
import type { Performer } from '../actions/types';
import { WriteAhead } from '../actions/write-ahead';
import { admit, Attribution } from '../capture/attribution';
import { connect } from '../database/connect';
import { Schema } from '../database/schema';
import { kindOf, type Consumer, type Reactor } from '../delivery/define';
import { announce, type Delivery } from '../delivery/delivery';
import { Catalog } from '../entities/catalog';
import type { Entity, EventType } from '../entities/types';
import { react } from '../jobs/reactors';
import { Log } from '../logger';
import { actionAsWritten } from '../processes/define';
import { isUnderWay } from '../processes/table';
import type { Process } from '../processes/types';
import { Filter } from '../sanitize/filter';
import { Keyring } from '../sanitize/keyring';
import { AppKnex } from '../transactions/app-knex';
import { Database } from '../transactions/database';
import { Leases } from '../transactions/leases';
import { guardPool } from '../transactions/strays';
import type { Origin } from './enter';
import { warnOfMisspelt } from './misspelt';
import { checkOptions, type RduxOptions } from './options';

/** `ctx.perform` and `ctx.emit`. They are built on the engine, so it can't import them. */
type ContextCalls = Record<
  'perform' | 'emit',
  (engine: Engine, origin: Origin, args: unknown[]) => Promise<unknown>
>;

/** The parts of one runtime, wired together. Only rdux's own entry points see it. */
export class Engine {
  readonly core: Core;
  readonly catalog: Catalog;
  readonly delivery: Delivery;
  readonly processes = new Registry<Process>('process');

  readonly ownsKnex: boolean;

  constructor(options: RduxOptions, calls: ContextCalls) {
    const { limits, leaseMs } = checkOptions(options);
    const log = new Log(options.logger ?? console);
    const keyring = new Keyring(options.keys);
    const filter = Filter.of(options);
    const { knex, owned, selfMigrating } = connect(options.knex, log);
    const database = new Database(knex, log, options);
    guardPool(database.driver);
    const attribution = new Attribution(database);

    this.ownsKnex = owned;
    this.core = {
      database,
      appKnex: new AppKnex(database),
      schema: new Schema(database, selfMigrating),
      leases: new Leases(database, leaseMs, log),
      writeAhead: new WriteAhead(database, () => attribution.lookout.rider()),
      keyring,
      log,
      limits,
      filter,
      dev: isDevMode(options, log),
      saveFailures: options.saveFailures === true,
      actions: new Registry('action'),
      extensions: {
        perform: (from, args) => calls.perform(this, { from }, args),
        emit: (from, args) => calls.emit(this, { from }, args),
        isUnderWay: (id, lock) => isUnderWay(database, id, lock),
        onTimer: () => announce(this.delivery, 'processes'),
        inWorker: (task) => [...this.delivery.workers][0]?.adopt(task) ?? task(),
        admit: (plan) => admit(this.core, plan),
        authorOf: (action) => attribution.authorOf(action),
        // What sync reactors wrote is among the rows that a redo has put back.
        react: (action, plan) => react(this.delivery, 'action', action, plan.restoresRows),
      },
    };
    this.catalog = new Catalog(this.core, (event) => react(this.delivery, 'event', event));
    this.delivery = {
      core: this.core,
      catalog: this.catalog,
      reactors: new Registry('reactor'),
      consumers: new Registry('consumer'),
      workers: new Set(),
    };
    for (const definition of options.register ?? []) this.register(definition);
  }

  /** Registers a definition, and those that it names. */
  register(definition: unknown): void {
    if (Array.isArray(definition)) return definition.forEach((one) => this.register(one));
    const isNew = !this.processes.has(definition);
    let named: readonly unknown[] = [];
    switch (kindOf(definition)) {
      case 'process':
        if (this.processes.add(definition as Process)) {
          named = (definition as Process).steps.flatMap((step) => actionAsWritten(step) ?? []);
        }
        break;
      case 'entity':
        this.catalog.entities.add(definition as Entity);
        break;
      case 'event':
        this.catalog.register(definition as EventType);
        break;
      case 'reactor':
        this.delivery.reactors.add(definition as Reactor);
        named = (definition as Reactor).on;
        break;
      case 'consumer':
        this.delivery.consumers.add(definition as Consumer);
        named = (definition as Consumer).on;
        break;
      case 'query':
        // Nothing is stored under a query's name.
        break;
      default:
        this.registerAction(definition);
    }
    const { name, keepSecrets, encrypt } = definition as Pick<Process, 'name' | 'keepSecrets'> &
      Pick<EventType, 'encrypt'>;
    if ((keepSecrets ?? encrypt?.length) && !this.core.keyring.canSeal) {
      this.core.log.warnOnce(`'${name}' needs encryption, but the \`keys\` option is not set.`);
    }
    if (isNew && kindOf(definition) !== 'action')
      warnOfMisspelt(this.core.log, definition as Process);
    for (const other of named) this.register(other);
  }

  /** Gives the action in the form in which it is run. */
  registerAction(given: unknown): Performer {
    const performer = plainPerformer(given) as Performer;
    if (this.core.actions.has(performer)) return performer;
    checkPerformer(given);
    this.core.actions.add(performer);
    warnOfMisspelt(this.core.log, given);
    return performer;
  }
}

function isDevMode({ dev }: RduxOptions, log: Log): boolean {
  const wanted = dev ?? !['', '0', 'false'].includes(process.env.RDUX_DEV ?? '');
  if (!wanted || process.env.NODE_ENV !== 'production') return wanted;
  log.warn('Dev mode is ignored in production.');
  return false;
}
