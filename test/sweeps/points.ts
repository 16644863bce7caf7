import { hash } from 'node:crypto';

const digests = new Map();

/**
 * Names each statement of one run by its text, and by how often that has come. A plain count would
 * differ from run to run, since a worker's loops run side by side.
 */
export function pointNamer() {
  const counts = new Map();
  return ({ text }) => {
    if (!digests.has(text)) digests.set(text, hash('sha256', text.replace(/\d+/g, '')).slice(0, 5));
    const digest = digests.get(text);
    counts.set(digest, (counts.get(digest) ?? 0) + 1);
    return `${digest}.${counts.get(digest)}`;
  };
}

/** `{ point, text }` for each statement that `operation` sends when it runs alone. */
export async function pointsOf(stage, scene, operation) {
  const { subject } = await stage.reset(scene);
  const [points, nameOf] = [[], pointNamer()];
  stage.traffic.intercept = (statement) =>
    void points.push({ point: nameOf(statement), text: statement.text.replace(/\s+/g, ' ') });
  await stage.call(operation, stage.callers.first, subject);
  await stage.traffic.idle();
  stage.traffic.intercept = undefined;
  await stage.reopen();
  // Only a new connection is asked for its settings.
  return points.filter(({ text }) => !text.startsWith('pragma'));
}
