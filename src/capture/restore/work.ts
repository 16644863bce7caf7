// What all parts of one undo share, and the rows that it is about.
import type { Core } from '../../actions/core';
import type { RduxError } from '../../errors';
import type { Scope } from '../../transactions/scope';
import type { StoredChange } from '../stored';
import { AppTable } from './app-table';
import { ChangeLog } from './log';
import { Net } from './net';
import { Reshaping } from './reshaped';

export interface Request {
  /** The actions whose changes are taken back, oldest first. */
  actionIds: string[];
  /** The revert or redo that does it. */
  ownId: string;
  /** Begins each message: "Action 1 can't be reverted". */
  subject: string;
  refuse: (reason: string) => RduxError;
}

export interface ChangedRow {
  table: AppTable;
  rowKey: string;
  /** By the actions. */
  done: Net;
  /** The id of their first change to it. */
  firstId: number | undefined;
  /** By this undo so far, the app's triggers included. */
  own: Net;
}

// A row with more changes is remembered, so that it is not read again for each page that it is on.
const FEW_CHANGES = 4;

export class Work {
  readonly log: ChangeLog;
  /** The id of the actions' first change. */
  since = 0;
  /** Up to here, the undo's own changes were made by a hand-written `down`. */
  ownAfter = 0;
  private readonly tables = new Map<string, AppTable>();
  private readonly reshapings = new Map<AppTable, Reshaping>();

  constructor(
    readonly core: Core,
    readonly scope: Scope,
    readonly request: Request,
  ) {
    this.log = new ChangeLog(scope, core.database.dialect);
  }

  /** The actions, and the undo. */
  get authors(): string[] {
    return [...this.request.actionIds, this.request.ownId];
  }

  /** Of the tables that it has opened so far. */
  get hasKeptColumns(): boolean {
    return [...this.tables.values()].some(({ state }) => state?.settings?.keep.length);
  }

  async table(name: string): Promise<AppTable> {
    const table =
      this.tables.get(name) ?? (await AppTable.open(this.scope, this.core.database.dialect, name));
    this.tables.set(name, table);
    return table;
  }

  /** In batches, each row once. `alsoOwn` adds those that only the undo has changed. */
  async *rowsOf(table: AppTable, alsoOwn = false): AsyncGenerator<ChangedRow[]> {
    const given = new Set<string>();
    for await (const page of this.log.ofActions(
      alsoOwn ? this.authors : this.request.actionIds,
      table.name,
    )) {
      const ids = new Set(page.map(({ id }) => id));
      const rowKeys = [...new Set(page.map(({ rowKey }) => rowKey))].filter(
        (key) => !given.has(key),
      );
      const batch: ChangedRow[] = [];
      for (const { row, firstSeen, changes } of await this.sumUp(table, rowKeys)) {
        if (changes > FEW_CHANGES) given.add(row.rowKey);
        if (changes > FEW_CHANGES || ids.has(row.firstId ?? firstSeen)) batch.push(row);
      }
      if (batch.length > 0) yield batch;
    }
  }

  private async sumUp(
    table: AppTable,
    rowKeys: string[],
  ): Promise<{ row: ChangedRow; firstSeen: number; changes: number }[]> {
    const sums = new Map(
      rowKeys.map((rowKey) => [
        rowKey,
        { row: unchangedRow(table, rowKey), firstSeen: 0, changes: 0 },
      ]),
    );
    for await (const page of this.log.ofRows(table.name, rowKeys, this.since, {
      actionIds: this.authors,
    })) {
      for (const change of page) {
        const sum = sums.get(change.rowKey);
        if (!sum) continue;
        sum.firstSeen ||= change.id;
        sum.changes++;
        await this.add(sum.row, change);
      }
    }
    return [...sums.values()];
  }

  private reshapingOf(table: AppTable): Reshaping {
    const reshaping = this.reshapings.get(table) ?? new Reshaping(this.scope, table);
    this.reshapings.set(table, reshaping);
    return reshaping;
  }

  private async add(row: ChangedRow, change: StoredChange): Promise<void> {
    if (change.actionId !== this.request.ownId) {
      if (change.erased) throw this.request.refuse('some of its changes have been erased');
      if (!(await this.log.isReadExactly(change)))
        throw this.request.refuse(`a row of '${row.table.name}' had text that is not valid UTF-8`);
      const vetted = await this.reshapingOf(row.table).vet(change);
      if (typeof vetted === 'string') throw this.request.refuse(vetted);
      row.firstId ??= change.id;
      row.done.add(vetted);
    } else if (change.id > this.ownAfter) row.own.add(change);
  }
}

export function emptyNet({ triggers }: AppTable): Net {
  return new Net((stored) => triggers.toCodecText(stored));
}

export function unchangedRow(table: AppTable, rowKey: string): ChangedRow {
  return { table, rowKey, done: emptyNet(table), own: emptyNet(table), firstId: undefined };
}

export function idOf({ table, rowKey }: { table: { name: string }; rowKey: string }): string {
  return `${table.name}\0${rowKey}`;
}
