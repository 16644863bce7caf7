import type { Database } from '../../transactions/database';
import { raw, type Executor } from '../../sql/sql';
import { captureNews } from '../setup/news';

const FRESH_MS = 1000;
// From here on one action looks again, so that the others need not.
const AGING_MS = 800;

const READABLE = {
  // A role that may not read it has no grant for captured changes either.
  postgres: raw(`select 1 where has_table_privilege(to_regclass('rdux_captures'), 'select')`),
  sqlite: raw(`select 1 from sqlite_master where type = 'table' and name = 'rdux_captures'`),
};
const ANY_CAPTURED = raw(`select 1 from rdux_captures where state = 'captured' limit 1`);

/** Knows whether any table is captured: at once where this process changed that, and else within a second. */
export class Lookout {
  isCapturing = false;
  private lookedAt = -Infinity;
  private newsSeen = -1;
  private looking = 0;

  constructor(private readonly database: Database) {}

  /** Undefined where what it knows is recent enough. */
  refresh(): Promise<void> | undefined {
    const age = this.newsSeen === captureNews.count ? performance.now() - this.lookedAt : Infinity;
    return age < (this.looking > 0 ? FRESH_MS : AGING_MS) ? undefined : this.look();
  }

  /** No one waits for another's look, which may be waiting for a connection that they hold. */
  private async look(): Promise<void> {
    const { database } = this;
    const [startedAt, news] = [performance.now(), captureNews.count];
    this.looking++;
    try {
      await database.scope?.turn('read', async ({ session }) => session.becomeWriter());
      const found = await this.ask(database);
      if (startedAt < this.lookedAt) return;
      this.isCapturing = found;
      this.lookedAt = startedAt;
      this.newsSeen = news;
    } finally {
      this.looking--;
    }
  }

  private async ask(executor: Pick<Executor, 'rows'>): Promise<boolean> {
    if ((await executor.rows(READABLE[this.database.dialect.name])).length === 0) return false;
    return (await executor.rows(ANY_CAPTURED)).length > 0;
  }
}
