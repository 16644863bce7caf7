import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

/** A runtime in another OS process, called by message. */
export class Child {
  process;
  exited;
  calls = new Map();
  lastId = 0;

  constructor(knex, module, { env, ...options }) {
    this.process = fork(
      join(__dirname, 'child-main.ts'),
      [JSON.stringify({ knex, module, options })],
      {
        execArgv: ['--import', 'tsx'],
        env: { ...process.env, ...env },
      },
    );
    this.exited = once(this.process, 'exit').then(([, signal]) => {
      for (const { reject } of this.calls.values()) reject(new Error(`The child died: ${signal}`));
      return signal;
    });
    this.process.on('message', ({ id, value, error }) => {
      const { resolve, reject } = this.calls.get(id);
      this.calls.delete(id);
      if (error) reject(Object.assign(new Error(error.message), error));
      else resolve(value);
    });
  }

  /** A method of the runtime, or a function that the module exports. `'@name'` is an export too. */
  call(method, ...args) {
    return new Promise((resolve, reject) => {
      this.calls.set(++this.lastId, { resolve, reject });
      this.process.send({ id: this.lastId, method, args }, () => undefined);
    });
  }

  /** Resolves once the call has killed the process. */
  async dieIn(method, ...args) {
    const survived = await this.call(method, ...args).then(
      () => 'it returned',
      (error) => (error.message.startsWith('The child died') ? undefined : error.message),
    );
    if (survived) throw new Error(`The child should have died, but: ${survived}`);
    return this.exited;
  }

  kill() {
    this.process.kill('SIGKILL');
    return this.exited;
  }
}
