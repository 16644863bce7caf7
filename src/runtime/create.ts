import type { Knex } from 'knex';
import { interruptDead } from '../actions/recover';
import { toRecord } from '../actions/table';
import type { Perform } from '../actions/types';
import { changesReader } from '../capture/read/reader';
import { consumersApi } from '../consumers/api';
import { skipEvent } from '../consumers/skip';
import { kindOf } from '../delivery/define';
import { announce } from '../delivery/delivery';
import { entityHandle } from '../entities/handle';
import { eventsReader } from '../entities/reader';
import type { Emit } from '../entities/types';
import { actionsReader } from '../history/actions';
import { jobsApi } from '../jobs/api';
import { enqueue } from '../jobs/enqueue';
import { releaseDeadJobs } from '../jobs/store';
import { run, store } from '../jobs/stored-actions';
import { announced } from '../processes/lookout';
import { recoverProcesses } from '../processes/recovery';
import { resume } from '../processes/resume';
import { signal } from '../processes/signal';
import { start } from '../processes/start';
import { processesReader } from '../processes/table';
import type { Process } from '../processes/types';
import { erase } from '../retention/erase';
import type { PruneOptions } from '../retention/prune';
import { prune } from '../retention/prune';
import type { FilterSettings } from '../sanitize/filter';
import { outside } from '../transactions/outside';
import { checkRevert } from '../undo/dry-run';
import { retry } from '../undo/retry';
import { revert } from '../undo/revert';
import { requireArgument, requireConfig } from '../validation';
import { actionFrom, emitEvent, optionsOf, performCall, type OPTIONS } from './calls';
import { cancel } from './cancel';
import { close, tracked } from './close';
import { Engine } from './engine';
import { enter, type Origin, type Source } from './enter';
import { warningOfOptions } from './no-options';
import type { RduxOptions } from './options';
import type { RecoveryReport, Runtime } from './types';
import { work } from './worker';

// Registered, so that the command line can use a runtime made by another copy of this module.
const ENGINE = Symbol.for('rdux.engine');

/**
 * A runtime that knows nothing of Express: for scripts, workers and tests.
 *
 * @example
 * const runtime = createRdux({ knex, register: [createTask] });
 * const result = await runtime.perform(createTask, { title: 'Write' });
 */
export function createRdux(options: RduxOptions = {}): Runtime {
  const engine = new Engine(options, { perform: performCall, emit: emitEvent });
  const { core, catalog, delivery } = engine;
  const { database, schema } = core;
  const runtime: Runtime = {
    ...callsFrom(engine, {}),
    ...tracked(core, {
      recover: async () => ({
        ...(await sweep(engine)),
        resumed: await recoverProcesses(core, engine.processes),
      }),
      prune: (given: PruneOptions) => prune(core, given),
      migrate: () => schema.migrate(),
    }),
    register(...definitions) {
      engine.register(definitions);
      for (const worker of delivery.workers) worker.wake('definitions');
    },
    outside(task) {
      requireArgument(typeof task === 'function', '`outside` takes a function.');
      return outside(database, task);
    },
    work: (given) => work(engine, () => sweep(engine), optionsOf('work', given)),
    close: warningOfOptions(core.log, 'close', () => close(engine)),
    actions: tracked(core, actionsReader(core)),
    processes: tracked(core, processesReader(core)),
    events: tracked(core, eventsReader(catalog)),
    changes: tracked(core, changesReader(core)),
    jobs: tracked(core, jobsApi(delivery)),
    db: core.appKnex.current,
  };
  return Object.defineProperty(runtime, ENGINE, { value: engine });
}

/** The same runtime, with a request's meta filled in. */
export function runtimeFor(runtime: Runtime, source: Source): Runtime {
  const engine = engineOf(runtime);
  return Object.defineProperty({ ...runtime, ...callsFrom(engine, { source }) }, ENGINE, {
    value: engine,
  });
}

export function isRuntime(value: unknown): value is Runtime {
  return Object(value) === value && ENGINE in (value as object);
}

export function engineOf(runtime: unknown): Engine {
  requireConfig(isRuntime(runtime), '`runtime` must come from `createRdux()` or `rdux().runtime`.');
  return (runtime as unknown as { [ENGINE]: Engine })[ENGINE];
}

type Calls =
  | Exclude<keyof typeof OPTIONS, 'work' | 'skip'>
  | 'dispatch'
  | 'checkRevert'
  | 'consumers'
  | 'entity';

/** The methods that record who called them. */
function callsFrom(engine: Engine, origin: Origin): Pick<Runtime, Calls> {
  const { core, catalog, delivery, processes } = engine;
  const entering = async <Options extends object, T>(
    method: keyof typeof OPTIONS,
    subject: unknown,
    given: Options | undefined,
    call: (options: Partial<Options>) => Promise<T>,
  ): Promise<T> => {
    const options = optionsOf(method, given);
    const settings = subject as FilterSettings | undefined;
    return enter(core, origin, { trx: (options as { trx?: Knex }).trx, settings }, () =>
      call(options),
    );
  };
  const perform = ((...args: unknown[]) => performCall(engine, origin, args)) as Perform;
  return {
    perform,
    dispatch: perform,
    emit: ((...args: unknown[]) => emitEvent(engine, origin, args)) as Emit,
    store: (action: unknown, payload?: unknown, given?: object) =>
      entering('store', action, given, (options) =>
        store(core, actionFrom(engine, action), payload, options).then(toRecord),
      ),
    enqueue: (action: unknown, payload?: unknown, given?: object) =>
      entering('enqueue', action, given, (options) =>
        enqueue(delivery, actionFrom(engine, action), payload, options),
      ),
    run: (id, given) => entering('run', id, given, (options) => run(core, id, options)),
    revert: (id, given) => entering('revert', id, given, (options) => revert(core, id, options)),
    ...tracked(core, {
      checkRevert: (id: string) => enter(core, origin, {}, () => checkRevert(core, id)),
    }),
    retry: (id, given) => entering('retry', id, given, (options) => retry(core, id, options)),
    start: (process, payload, given) =>
      entering('start', process, given, (options) => {
        requireArgument(kindOf(process) === 'process', 'Expected a process from `defineProcess`.');
        engine.register(process);
        return start(core, process as Process, payload, options) as Promise<never>;
      }),
    resume: (id, given) =>
      entering('resume', id, given, (options) => resume(core, processes, id, options)),
    signal: (id: string, action: unknown, payload?: unknown, given?: object) =>
      entering('signal', action, given, (options) =>
        signal(core, processes, id, actionFrom(engine, action), payload, options),
      ),
    cancel: (id, given) =>
      entering('cancel', id, given, (options) => announced(core, id, cancel(engine, id, options))),
    consumers: {
      ...tracked(core, consumersApi(delivery)),
      skip: (name, eventId, given) =>
        entering('skip', name, given, ({ meta }) => skipEvent(delivery, name, eventId, meta)),
    },
    entity: (entity) =>
      tracked(
        core,
        entityHandle(catalog, entity, (call) => enter(core, origin, {}, call)),
      ) as never,
    erase: (target, given) =>
      entering('erase', target, given, (options) => erase(catalog, target, options)),
  };
}

/** The quick part of recovery. Resuming a process takes as long as its steps do. */
async function sweep({ core, delivery }: Engine): Promise<Omit<RecoveryReport, 'resumed'>> {
  await core.schema.refresh();
  const interrupted = await interruptDead(core);
  const released = await releaseDeadJobs(core);
  if (released > 0) announce(delivery, 'jobs');
  await core.leases.forgetExpired();
  return { interrupted, released };
}
