import { sleep } from '../support/helpers';

const PATIENCE_MS = 120_000;

/** What a fault explains, and so is worth another try. */
const PASSING_CODES =
  /^(no answer|DATABASE_UNAVAILABLE|COMMIT_UNKNOWN|LEASE_LOST|IDEMPOTENCY_IN_FLIGHT|ECONN\w+|EPIPE|57P0[123]|40P01|SQLITE_BUSY\w*)$/;
/** pg and Knex give a lost connection no code. */
const LOST_CONNECTION = /Connection terminated|connection error|Connection ended/i;

export const isPassing = ({ code, message }) =>
  PASSING_CODES.test(code) || (code === 'no code' && LOST_CONNECTION.test(message));

/**
 * One piece of business, as a careful client would do it. Each call names the refusals that it can
 * expect, and gives an answer that has a `code` if it was an error.
 */
export class Customer {
  constructor(
    private clients,
    /** Names the business: in its payloads, as its idempotency key, and as its request id. */
    public ref,
    public random,
    /** What this client's earlier business has left: its `stream`, and what is `undoable` there. */
    public desk,
  ) {}

  below = (limit) => Math.floor(this.random() * limit);
  pick = (choices) => choices[this.below(choices.length)];

  /** Keeps a fact for the checks, in `run.seen`. */
  saw(list, fact = {}) {
    this.clients.seen.add(list, fact);
  }

  /** For a call that is not safe to repeat. */
  once(route, body, refusals = [], app = this.below(2)) {
    this.clients.sent++;
    return this.send(route, body, refusals, app);
  }

  /** Tries until there is an answer. It is `sure` if no earlier try may have taken effect. */
  insist(route, body, refusals = [], app = this.below(2)) {
    this.clients.sent++;
    return this.sendUntilAnswered(route, body, refusals, app);
  }

  /** The same call to both apps at once, or twice to one. */
  race(route, body, refusals = []) {
    const apps = [this.below(2), this.below(2)];
    return Promise.all(apps.map((app) => this.insist(route, body, refusals, app)));
  }

  /** Reads until `decide` gives something. */
  async watch(route, body, decide) {
    for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(150)) {
      const answer = await this.sendUntilAnswered(route, body, [], 0);
      const decided = await decide(answer);
      if (decided) return decided;
      if (Date.now() > deadline) throw new Error(`Gave up on ${JSON.stringify(answer)}`);
    }
  }

  private async sendUntilAnswered(route, body, refusals, app) {
    for (let tries = 0, deadline = Date.now() + PATIENCE_MS; ; tries++) {
      const answer = await this.send(route, body, refusals, (app + tries) % 2);
      if (!isPassing(answer)) return { ...answer, sure: tries === 0 };
      if (Date.now() > deadline) throw new Error(`${route} is still answered with ${answer.code}`);
      await sleep(Math.min(10 * 2 ** tries, 200));
    }
  }

  private async send(route, body, refusals, app) {
    const { ref } = this;
    const sentAt = new Date();
    const answer = await this.clients.post(app, route, body, ref);
    this.saw('answers', { ref, route, about: body.id, sentAt, at: new Date(), answer });
    if (answer.code) this.saw('errors', { ref, route, refusals, ...answer });
    return answer;
  }
}
