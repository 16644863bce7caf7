// A row whose key was changed gets the old one back by an update, which takes along its hidden
// columns and the rows that follow it. Where that can't be done, the rounds after it go by values.
import { HIDDEN, type StoredChange } from '../stored';
import type { AppTable } from './app-table';
import { secretError } from './conflicts';
import { heldByDependants } from './dependants';
import type { Step } from './steps';
import type { Work } from './work';
import { Writer } from './writer';

interface Move extends Step {
  origin: string;
  /** A hidden column that only this move can bring back. */
  secret: string | undefined;
  isParked?: boolean;
}

const MOST_SPARES_TRIED = 10;

export class Moves {
  /** By the key that the actions left the row at. */
  private readonly pending = new Map<string, Move>();
  /** The keys that pending moves lead from and to. */
  private involved = new Set<string>();

  private constructor(
    private readonly work: Work,
    readonly table: AppTable,
    /** Keys that rows passed through. */
    private readonly spares: string[],
    /** The keys that the actions left new rows at. */
    private readonly inserted: Set<string>,
  ) {}

  static async of(work: Work, table: AppTable): Promise<Moves> {
    const { origins, spares, inserted } = await journeysIn(work, table);
    const moves = new Moves(work, table, spares, inserted);
    for await (const rows of work.rowsOf(table)) {
      for (const { rowKey, done } of rows) {
        const origin = origins.get(rowKey);
        if (origin === undefined) continue;
        const secret = done.columns.find((column) => done.endsOf(column).after === HIDDEN);
        moves.pending.set(rowKey, {
          kind: 'update',
          table,
          rowKey,
          values: table.keyOf(origin),
          origin,
          secret,
        });
      }
    }
    return moves;
  }

  involves(rowKey: string): boolean {
    return this.involved.has(rowKey);
  }

  /** Makes those that can be made now. */
  async make(): Promise<void> {
    const { work, table, pending } = this;
    if (pending.size === 0) return;
    // A parent's move may have brought them back.
    for await (const rows of work.rowsOf(table))
      for (const { rowKey } of rows.filter(({ own }) => own.hasMoved)) {
        this.inserted.delete(rowKey);
        if (!pending.get(rowKey)?.isParked) pending.delete(rowKey);
      }

    const writer = new Writer(work);
    for (const [rowKey, move] of pending)
      if (await this.displace(writer, move)) pending.delete(rowKey);
    await this.write(
      writer,
      [...pending].filter(([, { rowKey, origin }]) => rowKey !== origin),
    );
    for (const [rowKey, move] of pending) {
      const ring = this.ringFrom(rowKey);
      if (ring.length > 1 && (await this.park(writer, move)))
        await this.write(writer, ring.reverse());
    }
    this.involved = new Set(
      [...pending.values()].flatMap(({ rowKey, origin }) => [rowKey, origin]),
    );
  }

  giveUp(): void {
    for (const { secret } of this.pending.values())
      if (secret !== undefined) throw secretError(this.work, this.table, secret);
  }

  private async write(writer: Writer, moves: [string, Move][]): Promise<void> {
    await writer.write(moves.map(([, move]) => move));
    const stuck = new Set(await writer.finish());
    for (const [rowKey, move] of moves) if (!stuck.has(move)) this.pending.delete(rowKey);
  }

  /** Where a new row has the old key: deletes that and makes the move, or does neither. */
  private async displace(writer: Writer, move: Move): Promise<boolean> {
    const { work, table, inserted } = this;
    // The rounds would take the new row's hidden value for a lost one.
    if (!inserted.has(move.origin) || move.secret !== undefined) return false;
    const removal: Step = { kind: 'delete', table, rowKey: move.origin, values: new Map() };
    if ((await heldByDependants(work, [removal, move])).size > 0) return false;
    return writer.attempt([table.deletion([move.origin]), ...table.updates([move])]);
  }

  /** The rows that each want the next one's key, where that leads back to the first. */
  private ringFrom(first: string): [string, Move][] {
    const ring: [string, Move][] = [];
    for (
      let move = this.pending.get(first);
      move && !move.isParked && ring.length < this.pending.size;
    ) {
      ring.push([move.rowKey, move]);
      if (move.origin === first) return ring;
      move = this.pending.get(move.origin);
    }
    return [];
  }

  private async park(writer: Writer, move: Move): Promise<boolean> {
    for (const spare of this.spares.slice(0, MOST_SPARES_TRIED)) {
      await writer.write([{ ...move, values: this.table.keyOf(spare) }]);
      if ((await writer.finish()).length > 0) continue;
      Object.assign(move, { rowKey: spare, isParked: true });
      return true;
    }
    return false;
  }
}

/** For each row that was there before and has another key now, the key that it had. */
async function journeysIn(
  work: Work,
  table: AppTable,
): Promise<{ origins: Map<string, string>; spares: string[]; inserted: Set<string> }> {
  const changes: StoredChange[] = [];
  for await (const page of work.log.ofActions(work.request.actionIds, table.name))
    changes.push(...page.filter(({ type }) => type !== 'update' && type !== 'move_out'));
  const origins = new Map<string, string>();
  const inserted = new Set<string>();
  const left = new Set<string>();
  for (const { type, rowKey, otherKey } of changes.sort((a, b) => a.id - b.id)) {
    const from = otherKey ?? rowKey;
    const origin = origins.get(from) ?? from;
    origins.delete(from);
    left.add(from);
    if (type !== 'delete') left.delete(rowKey);
    if (inserted.delete(from) ? type === 'move_in' : type === 'insert') inserted.add(rowKey);
    else if (type === 'move_in') origins.set(rowKey, origin);
  }
  return { origins, spares: [...left], inserted };
}
