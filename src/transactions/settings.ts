import type { Deferred } from '../drivers/wire';
import { raw, sql, type Row, type Sql } from '../sql/sql';

/** What decides, on PostgreSQL, whether a statement finds rdux's tables and may use them. */
export interface Settings {
  role: string;
  path: string;
}

/** How the pool's connections are set up. */
export interface Home extends Settings {
  isolation: string;
}

const SETTINGS = `current_setting('role') as role, current_setting('search_path') as path`;

export const READ_HOME = raw(
  `select ${SETTINGS}, current_setting('default_transaction_isolation') as isolation`,
);

const PROBE = raw(`select ${SETTINGS},
  coalesce(has_table_privilege(to_regclass('rdux_actions'), 'insert'), false) as reaches`);

/** Follows the app's `set local role` and `set local search_path` through one transaction. */
export class AppSettings {
  private known: 'home' | 'unknown' | Settings;
  private readonly isCallers: boolean;
  private hasLeftHome = false;

  /** In the caller's own transaction, nothing is known at first, and `home` has to be asked for. */
  constructor(private home: Settings | (() => Promise<Settings>)) {
    this.isCallers = typeof home === 'function';
    this.known = this.isCallers ? 'unknown' : 'home';
  }

  get areHome(): boolean {
    return this.known === 'home';
  }

  mayHaveChanged(): void {
    this.known = 'unknown';
  }

  rolledBack(): void {
    if (this.hasLeftHome) this.mayHaveChanged();
  }

  /** The statements to send before and after rdux's own. Undefined where none are needed. */
  async detour(
    ask: (statement: Sql) => Promise<Row | undefined>,
  ): Promise<{ there: Deferred; back: Deferred } | undefined> {
    if (this.known === 'unknown') {
      const now = (await ask(PROBE)) as unknown as Settings & { reaches: boolean };
      // A caller whose own settings lead to a set of rdux's tables means those.
      if (typeof this.home === 'function') this.home = now.reaches ? now : await this.home();
      this.known = now.role === this.home.role && now.path === this.home.path ? 'home' : now;
    }
    if (this.known === 'home') return undefined;
    this.hasLeftHome = true;
    // Going home for good also undoes a plain `set`, which would be left to the connection's next user.
    return { there: change(this.home as Settings, this.isCallers), back: change(this.known, true) };
  }
}

function change({ role, path }: Settings, local: boolean): Deferred {
  return {
    statement: sql`select set_config('role', ${role}, ${local}), set_config('search_path', ${path}, ${local})`,
  };
}
