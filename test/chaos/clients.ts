import { Agent, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { seeded, sleep, times } from '../support/helpers';
import { SECRET, WALLETS } from './bank';

const CLIENTS = 16;
const FINAL_CODES = ['THROWN', 'ALREADY_REVERTED'];

/** Sends requests as careful clients would, and notes each answer that was an acknowledgement. */
export class Clients {
  sent = 0;
  acknowledged = { transfers: [], reverts: [], processes: [] };
  /** Answers that made a client try again, by code. */
  retried = {};
  agent = new Agent({ keepAlive: true });

  constructor(
    private ports,
    private seed,
  ) {}

  async run(shouldGoOn) {
    await Promise.all(times(CLIENTS, (client) => this.runClient(client, shouldGoOn)));
    this.agent.destroy();
  }

  cutConnections() {
    this.agent.destroy();
  }

  private async runClient(client, shouldGoOn) {
    const random = seeded(this.seed * 1000 + client * 7919);
    const below = (limit) => Math.floor(random() * limit);
    const undoable = [];
    for (let n = 0; shouldGoOn(); n++) {
      this.sent++;
      const [kind, ending, port] = [random(), random(), below(2)];
      const from = 1 + below(WALLETS);
      const order = {
        ref: `${client}-${n}`,
        stream: client,
        from,
        to: 1 + ((from + below(WALLETS - 1)) % WALLETS),
        cents: 1 + below(500),
        ending: ending < 0.05 ? 'fail' : ending < 0.08 ? 'throw' : 'ok',
        password: `${SECRET}-${n}`,
        memo: `${SECRET}-memo`,
      };
      if (kind < 0.1 && undoable.length > 0) {
        const id = undoable.pop();
        await Promise.all([0, 1].map((to) => this.insist(to, '/revert', { id })));
        this.acknowledged.reverts.push(id);
      } else if (kind < 0.2) {
        // A process has no key, so it is sent once, and may be left for a worker to finish.
        const { ok, id } = await this.post(port, '/escrow', order);
        if (ok) this.acknowledged.processes.push(id);
      } else {
        const copies = kind < 0.3 ? [0, 1] : [port];
        const answers = await Promise.all(copies.map((to) => this.insist(to, '/transfer', order)));
        for (const { ok, id } of answers)
          if (ok) this.acknowledged.transfers.push({ ref: order.ref, id });
        if (answers[0].ok) undoable.push(answers[0].id);
      }
    }
  }

  private async insist(port, path, body) {
    for (let tries = 0, deadline = Date.now() + 120_000; ; tries++) {
      const answer = await this.post((port + tries) % 2, path, body);
      if ('ok' in answer || FINAL_CODES.includes(answer.code)) return answer;
      this.retried[answer.code] = (this.retried[answer.code] ?? 0) + 1;
      if (Date.now() > deadline)
        throw new Error(`${path} was still answered with ${answer.code} after two minutes.`);
      await sleep(Math.min(10 * 2 ** tries, 200));
    }
  }

  private post(index, path, body) {
    const options = {
      host: '127.0.0.1',
      port: this.ports[index],
      path,
      method: 'POST',
      agent: this.agent,
      headers: { 'content-type': 'application/json' },
    };
    return new Promise((resolve, reject) => {
      request(options, (response) => json(response).then(resolve, reject))
        .on('error', reject)
        .end(JSON.stringify(body));
    }).catch(() => ({ code: 'no answer' }));
  }
}
