export const OWN_TABLE = /^(rdux_|sqlite_|knex_migrations(_lock)?$)/;

/** rdux's, Knex's and SQLite's own tables are never captured, and never count as uncovered. */
export function isOwnTable(name: string): boolean {
  return OWN_TABLE.test(name.slice(name.indexOf('.') + 1));
}
