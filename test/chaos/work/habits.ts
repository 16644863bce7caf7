// What clients do in more than one kind of business.

/** A named call whose key is its ref. */
export const keyed = (name, payload, options = {}) => ({
  name,
  payload,
  options: { idempotencyKey: payload.ref, ...options },
});

/** Sends one keyed call twice at once. Both must get one record, whose id this gives. */
export async function repeat(customer, route, body, refusals = []) {
  const answers = await customer.race(route, body, refusals);
  const ids = answers.map(({ id }) => id).filter(Boolean);
  if (ids.length === 2) {
    customer.saw('repeats', { route, ids });
    customer.saw(`${route} repeated with a key`);
  }
  return ids[0];
}

/** Sends one call twice at once, of which one at most may take effect. Gives the winner's answer. */
export async function compete(customer, route, body, refusals) {
  const answers = await customer.race(route, body, refusals);
  customer.saw('races', { route, answers });
  const winner = answers.find(({ ok }) => ok);
  if (winner && answers.some(({ code }) => code)) customer.saw(`${route} won a race`);
  return winner;
}

/** Retries, two at a time, until an attempt of this business's action `name` has succeeded. */
export function seeThrough(customer, name) {
  return customer.watch('attempts', { name, requestId: customer.ref }, ({ attempts }) => {
    const having = (...statuses) => attempts.find(({ status }) => statuses.includes(status));
    if (having('ok', 'running', 'pending')) return having('ok');
    const { id } = customer.pick(attempts);
    return compete(customer, 'retry', { id }, ['NOT_RETRYABLE', 'THROWN']);
  });
}
