import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { sleep } from '../support/helpers';

/** One app or worker, which can be killed and comes back. */
export class Node {
  child;
  /** What a load balancer's health check would say. */
  healthy = false;
  /** Exits that no one asked for. */
  crashes = 0;
  /** An app's. The system picks it, so that no other program can take it between two lives. */
  port;

  constructor(
    private settings,
    private output,
  ) {}

  async start() {
    const child = (this.child = fork(join(__dirname, 'bank/node.js'), {
      execArgv: [],
      silent: true,
      env: { ...process.env, CHAOS_NODE: JSON.stringify(this.settings) },
    }));
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (bytes) => this.output.push(String(bytes)));
    child.on('exit', (code, signal) => {
      const wasUp = this.healthy;
      this.healthy = false;
      if (signal === 'SIGKILL') return;
      this.crashes++;
      console.error(`  A node (${this.settings.role}) exited with ${signal ?? code}.`);
      // The run has failed, but its clients would wait for minutes before it could say so.
      if (wasUp) this.start().catch(console.error);
    });
    const [ready] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
    if (child.exitCode !== null)
      throw new Error(`A node could not start:\n${this.output.join('').slice(-3000)}`);
    this.port = ready?.port;
    this.healthy = Boolean(ready?.ready);
  }

  async kill() {
    this.healthy = false;
    if (this.child?.kill('SIGKILL')) await once(this.child, 'exit');
  }

  async restart() {
    await this.kill();
    await this.start();
  }

  /** Long enough to be given up for dead, after which it carries on as if nothing had happened. */
  async freeze(ms) {
    this.healthy = false;
    this.child.kill('SIGSTOP');
    await sleep(ms);
    this.healthy = this.child.kill('SIGCONT');
  }
}
