import { Agent } from 'node:http';
import { seeded, sleep, times } from '../support/helpers';
import { Customer } from './customer';
import { dealer } from './deck';
import { post } from './post';
import { Seen } from './seen';
import { BUSINESS } from './work';

const CLIENTS = 16;
const CARDS = Object.entries(BUSINESS).flatMap(([kind, business]) =>
  times(business.share ?? 1, () => ({ kind, ...business })),
);

/** The load: clients that do one piece of business after another, and what they saw. */
export class Clients {
  /** Calls that write. A repeat after a fault does not count. */
  sent = 0;
  seen = new Seen();
  private dealt = 0;
  private deal;
  private agent = new Agent({ keepAlive: true });

  constructor(
    private apps,
    private seed,
  ) {
    this.deal = dealer(CARDS, seeded(seed));
  }

  async run(shouldGoOn) {
    await Promise.all(times(CLIENTS, (stream) => this.runClient(stream, shouldGoOn)));
    this.agent.destroy();
  }

  /** As much business as the deck holds. */
  runRound() {
    const last = this.dealt + CARDS.length;
    return this.run(() => this.dealt < last);
  }

  cutConnections() {
    this.agent.destroy();
  }

  /** Passes over an app that is down, as a load balancer would, so that a fault stops no other work. */
  async post(preferred, route, body, requestId) {
    const app = [this.apps[preferred], ...this.apps].find(({ healthy }) => healthy);
    if (!app) return sleep(20, { code: 'no answer' });
    const headers = { 'x-request-id': requestId };
    const target = { port: app.port, path: `/${route}`, agent: this.agent, headers };
    return post(target, body).catch(() => ({ code: 'no answer' }));
  }

  private async runClient(stream, shouldGoOn) {
    const desk = { stream, undoable: [] };
    let inBackground;
    while (shouldGoOn()) {
      const { kind, send, slow } = this.deal();
      const number = ++this.dealt;
      const customer = new Customer(this, `c${number}`, this.randomFor(number), desk);
      if (slow) await inBackground;
      const done = send(customer).catch(({ stack }) =>
        customer.saw('unfinished', { kind, ref: customer.ref, stack }),
      );
      // Business that mostly waits would otherwise leave the apps idle.
      if (slow) inBackground = done;
      else await done;
    }
    await inBackground;
  }

  /** Neighbouring seeds begin alike, so each is spread out first. */
  private randomFor(number) {
    const mixed = Math.imul(this.seed * 1_000_003 + number, 0x9e3779b1);
    return seeded(Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b));
  }
}
