// The app's triggers fire during an undo too, and may change what the actions did not. That is put
// back where nothing has happened since. Otherwise it may be a true consequence of later work.
import { HIDDEN } from '../stored';
import type { AppTable } from './app-table';
import type { Finding } from './conflicts';
import { standingChanges, type Standing } from './later';
import { goalOf, type Goal } from './steps';
import type { ChangedRow, Work } from './work';

const REASON = 'would be changed by a trigger or a cascade, on top of later work';

export class SideEffects {
  /** Null where the actions' rows have no later change in any column. */
  private disturbance: Standing | null | undefined;

  constructor(
    private readonly work: Work,
    private readonly tables: AppTable[],
  ) {}

  /** The rows' goals, and the side effects that those leave as they are. */
  async goalsOf(rows: ChangedRow[]): Promise<{ goals: Goal[]; unwanted: Finding[] }> {
    const affected = rows.flatMap((row) => {
      const columns = strayColumns(row);
      return columns ? { row, columns: new Set(columns) } : [];
    });
    const later = await standingChanges(this.work, affected);
    if (affected.length > 0 && this.disturbance === undefined)
      this.disturbance = await this.findDisturbance();
    const unwanted: Finding[] = [];
    const mended = new Set<ChangedRow>();
    for (const { row, columns } of affected) {
      const { table, rowKey, own } = row;
      const cause = later.get(rowKey)?.[0] ?? this.disturbance;
      const secret = [...columns].find((column) => own.differenceIn(column)?.before === HIDDEN);
      if (!cause && secret === undefined) mended.add(row);
      else {
        const column = own.presence === 0 ? (secret ?? [...columns][0]) : undefined;
        const reason = cause ? REASON : 'would lose a hidden value to a trigger or a cascade';
        unwanted.push({ table, rowKey, column, actionId: cause?.actionId, reason });
      }
    }
    return { goals: rows.map((row) => goalOf(row, mended.has(row))), unwanted };
  }

  private async findDisturbance(): Promise<Standing | null> {
    for (const table of this.tables) {
      const columns = table.counted;
      for await (const rows of this.work.rowsOf(table)) {
        const [standing] = (
          await standingChanges(
            this.work,
            rows.map((row) => ({ row, columns })),
          )
        ).values();
        if (standing?.[0]) return standing[0];
      }
    }
    return null;
  }
}

/** Undefined where the undo has changed no more of the row than the actions did. */
function strayColumns({ table, done, own }: ChangedRow): string[] | undefined {
  if (done.presence !== 0) return undefined;
  const changed = own.columns.filter((column) => table.counts(column) && own.differenceIn(column));
  if (own.presence !== 0) return changed;
  const stray = changed.filter((column) => !done.differenceIn(column));
  return stray.length > 0 ? stray : undefined;
}
