/** As many as one statement may name. */
export function* chunks<T>(items: Iterable<T>, size = 500): Generator<T[]> {
  const all = [...items];
  for (let at = 0; at < all.length; at += size) yield all.slice(at, at + size);
}
