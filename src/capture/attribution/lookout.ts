import type { Rider } from '../../actions/write-ahead';
import type { Database } from '../../transactions/database';
import { raw, sql, type Sql } from '../../sql/sql';
import { captureNews } from '../setup/news';

const FRESH_MS = 1000;
// From here on one action looks again, so that the others need not.
const AGING_MS = 800;
// From here on the question rides on a statement that is sent anyway, so that no action needs to look.
const RIDING_MS = 400;

/** Whether a table may ever have been captured. It can be asked before the migration, and by any role. */
const HAS_BEGUN = {
  // A role that may not read the table has no grant for captured changes either.
  postgres: raw(`exists (select from pg_proc where proname = 'rdux_plan')
    and has_table_privilege(to_regclass('rdux_captures'), 'select')`),
  sqlite: raw(`exists (select 1 from sqlite_master where name = 'rdux_context')`),
};
const ANY_CAPTURED = raw(`select 1 from rdux_captures where state = 'captured' limit 1`);

/** Knows whether any table is captured: at once where this process changed that, and else within a second. */
export class Lookout {
  isCapturing = false;
  private lookedAt = -Infinity;
  private newsSeen = -1;
  private looking = 0;
  private readonly hasBegun: Sql;

  constructor(private readonly database: Database) {
    this.hasBegun = HAS_BEGUN[database.dialect.name];
  }

  /** Undefined where what it knows is recent enough. */
  refresh(): Promise<void> | undefined {
    return this.age < (this.looking > 0 ? FRESH_MS : AGING_MS) ? undefined : this.look();
  }

  /** A no settles it. After a yes, it is left to `refresh`. */
  rider(): Rider | undefined {
    if (this.isCapturing || this.age < RIDING_MS) return undefined;
    const learn = this.beginLearning();
    return { question: this.hasBegun, onNo: () => learn(false) };
  }

  private get age(): number {
    return this.newsSeen === captureNews.count ? performance.now() - this.lookedAt : Infinity;
  }

  /** No one waits for another's look, which may be waiting for a connection that they hold. */
  private async look(): Promise<void> {
    const { database } = this;
    const learn = this.beginLearning();
    const finds = async (query: Sql): Promise<boolean> => (await database.rows(query)).length > 0;
    this.looking++;
    try {
      await database.scope?.turn('read', async ({ session }) => session.becomeWriter());
      learn((await finds(sql`select 1 where ${this.hasBegun}`)) && (await finds(ANY_CAPTURED)));
    } finally {
      this.looking--;
    }
  }

  /** An answer is as old as its question. */
  private beginLearning(): (isCapturing: boolean) => void {
    const [askedAt, news] = [performance.now(), captureNews.count];
    return (isCapturing) => {
      if (askedAt < this.lookedAt) return;
      this.isCapturing = isCapturing;
      this.lookedAt = askedAt;
      this.newsSeen = news;
    };
  }
}
