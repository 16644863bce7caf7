const CHUNK = 500;

/** As many as one statement may name. */
export function* chunks<T>(items: Iterable<T>): Generator<T[]> {
  const all = [...items];
  for (let at = 0; at < all.length; at += CHUNK) yield all.slice(at, at + CHUNK);
}
