import { pointNamer } from './points';

/**
 * 'for good after' lets no later statement through either, as in a crash.
 * SQLite has no connection to lose. There a statement fails and takes its transaction along, or it
 * takes effect and is the last that its process gets through.
 */
export const CUTS = {
  postgres: ['before', 'after', 'for good after a write'],
  sqlite: ['before', 'for good after'],
};

/** Each connection that is refused costs PostgreSQL a process, and a crash after a read leaves nothing new. */
export const isWorthCutting = (cut, text) =>
  !cut.endsWith('a write') || /\b(insert|delete|set|commit)\b/i.test(text);

/** Runs one operation, and cuts it off at `point`. Resolves to undefined if it never came there. */
export async function cutOff(stage, { scene, first, cut }, point) {
  const { traffic, callers } = stage;
  const { subject } = await stage.reset(scene);
  const nameOf = pointNamer();
  let wasCut = false;
  traffic.intercept = (statement) => {
    if (wasCut && cut.startsWith('for good')) statement.cut = 'before';
    if (wasCut || nameOf(statement) !== point) return;
    wasCut = true;
    statement.cut = cut === 'before' ? 'before' : 'after';
  };
  const outcome = await stage.call(first, callers.first, subject);
  await traffic.idle();
  traffic.intercept = undefined;
  await stage.wire.afterCuts?.();
  return wasCut ? { outcomes: [outcome] } : undefined;
}
