/** What the clients saw, in lists by name. */
export class Seen {
  constructor(private lists = {}) {}

  add(list, fact) {
    (this.lists[list] ??= []).push(fact);
  }

  all(list) {
    return this.lists[list] ?? [];
  }

  /** For a damage, which must leave the real lists as they are. */
  copy() {
    const lists = Object.entries(this.lists).map(([list, facts]) => [list, [...facts]]);
    return new Seen(Object.fromEntries(lists));
  }
}
