import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { sleep } from '../support/helpers';

/** One app or worker, which can be killed and comes back. */
export class Node {
  child;
  /** Exits that no one asked for. */
  crashes = 0;

  constructor(
    private config,
    private output,
    private tuned,
    public port = undefined,
  ) {}

  async start() {
    const args = [JSON.stringify(this.config), ...(this.port ? [String(this.port)] : [])];
    const child = (this.child = fork(join(__dirname, 'node.js'), args, {
      execArgv: [],
      silent: true,
      env: { ...process.env, CHAOS_TUNED: String(this.tuned) },
    }));
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (bytes) => this.output.push(String(bytes)));
    child.on('exit', (_code, signal) => signal !== 'SIGKILL' && this.crashes++);
    await Promise.race([once(child, 'message'), once(child, 'exit')]);
  }

  async kill() {
    if (this.child?.kill('SIGKILL')) await once(this.child, 'exit');
  }

  async restart() {
    await this.kill();
    await this.start();
  }

  /** Long enough to be given up for dead, after which it carries on as if nothing had happened. */
  async freeze(ms) {
    this.child.kill('SIGSTOP');
    await sleep(ms);
    this.child.kill('SIGCONT');
  }
}
