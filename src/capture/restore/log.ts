// Reads `rdux_changes` for an undo, a bounded page at a time.
import { isUtf8 } from 'node:buffer';
import { chunks } from '../../sql/chunks';
import type { Dialect } from '../../sql/dialect';
import { NOTHING, raw, sql, type Sql } from '../../sql/sql';
import { changesTable, type StoredChange } from '../stored';
import type { Rows } from '../types';

export const BATCH = 500;

interface Search {
  by: 'action_id' | 'row_key';
  /** For the index, ahead of `by`. */
  table?: string;
  /** Must be of no use to any index. */
  where?: Sql;
  columns?: string;
  size: number;
  newestFirst?: boolean;
}

/** Which changes of a row are wanted. */
export interface Authors {
  actionIds: readonly string[];
  /** Those of everyone else instead. */
  others?: boolean;
}

export class ChangeLog {
  constructor(
    private readonly executor: Rows,
    private readonly dialect: Dialect,
  ) {}

  /** The tables that these actions changed, each with the id of its first change. */
  async tablesOf(actionIds: readonly string[]): Promise<{ name: string; firstId: number }[]> {
    const rows = await this.executor.rows(sql`
      select table_name, min(id) as first_id from rdux_changes
      where action_id in ${this.list(actionIds, 'uuid')} group by table_name order by table_name`);
    return rows.map((row) => ({
      name: row.table_name as string,
      firstId: Number(row.first_id),
    }));
  }

  async lastIdOf(actionId: string): Promise<number> {
    const search: Search = { by: 'action_id', columns: 'id', size: 1, newestFirst: true };
    return (await this.page(search, [actionId], undefined))[0]?.id ?? 0;
  }

  /** Without their values, and roughly newest first. */
  async *ofActions(actionIds: readonly string[], table: string): AsyncGenerator<StoredChange[]> {
    const search: Search = {
      by: 'action_id',
      where: sql`and table_name || '' = ${table}`,
      columns: 'id, row_key, other_key, type',
      size: BATCH,
      newestFirst: true,
    };
    for (const some of chunks(actionIds.toReversed(), BATCH / 5)) yield* this.pages(search, some);
  }

  /** Each row's come in their order. */
  ofRows(
    table: string,
    rowKeys: readonly string[],
    fromId: number,
    { actionIds, others }: Authors,
  ): AsyncGenerator<StoredChange[]> {
    const test = raw(others ? 'not in' : 'in');
    const where = sql`and coalesce(cast(action_id as text), '') ${test} ${this.list(actionIds)}`;
    return this.pages({ by: 'row_key', table, where, size: 8 * BATCH }, rowKeys, fromId);
  }

  /** SQLite takes any bytes for text, and its drivers replace those that are not UTF-8. */
  async isReadExactly({ id, beforeRow }: StoredChange): Promise<boolean> {
    if (this.dialect.name !== 'sqlite' || !JSON.stringify(beforeRow).includes('\ufffd'))
      return true;
    const [row] = await this.executor.rows(
      sql`select cast(before_row as blob) as bytes from rdux_changes where id = ${id}`,
    );
    return isUtf8(row?.bytes as Buffer);
  }

  /** Newest first. */
  latestOf(table: string, rowKey: string): Promise<StoredChange[]> {
    return this.page({ by: 'row_key', table, size: 100, newestFirst: true }, [rowKey], undefined);
  }

  private async *pages(
    search: Search,
    subjects: readonly string[],
    fromId?: number,
  ): AsyncGenerator<StoredChange[]> {
    if (subjects.length === 0) return;
    for (let from = fromId; ;) {
      const page = await this.page(search, subjects, from);
      if (page.length < search.size) return void (yield page);
      if (subjects.length > 1) {
        // Only one subject's changes lie in the order of an index.
        for (const half of chunks(subjects, Math.ceil(subjects.length / 2)))
          yield* this.pages(search, half, from);
        return;
      }
      yield page;
      from = (page.at(-1) as StoredChange).id + (search.newestFirst ? -1 : 1);
    }
  }

  private async page(
    { by, table, where = NOTHING, columns = '*', size, newestFirst }: Search,
    subjects: readonly string[],
    fromId: number | undefined,
  ): Promise<StoredChange[]> {
    const [column, direction] = [raw(by), raw(newestFirst ? 'desc' : 'asc')];
    const [onward, within] = [raw(newestFirst ? '<=' : '>='), raw(newestFirst ? '>=' : '<=')];
    const inTable = table === undefined ? NOTHING : sql`and table_name = ${table}`;
    const ending = sql`id ${direction} limit ${raw(String(size))}`;
    const list = this.list(subjects, by === 'action_id' ? 'uuid' : 'text');
    const from = sql`cast(${fromId ?? (newestFirst ? Number.MAX_SAFE_INTEGER : 0)} as bigint) as from_id`;
    // Statistics know nothing of a large action until later. Put as a range, with this order, only the
    // right index serves. A limit that the planner can't read has it walk that, and not sort all the rest.
    const statement =
      this.dialect.name === 'postgres'
        ? sql`select found.* from (select value, ${from} from ${list} as given (value) offset 0) as subject,
            lateral (select ${raw(columns)} from (select * from rdux_changes
                where (${column}, id) ${onward} (subject.value, subject.from_id) and ${column} ${within} subject.value
                ${inTable} order by ${column} ${direction}, id ${direction} limit (select null::bigint)) as walked
              where true ${where} order by ${column} ${direction}, ${ending}) as found
            order by ${ending}`
        : sql`select ${raw(columns)} from (select ${from}) as subject
            cross join rdux_changes indexed by ${raw(by === 'action_id' ? 'rdux_changes_action' : 'rdux_changes_row')}
            where ${column} ${subjects.length === 1 ? sql`= ${subjects[0]}` : sql`in ${list}`}
              and id ${onward} subject.from_id ${inTable} ${where}
            order by ${ending}`;
    return (await this.executor.rows(statement)).map(changesTable.parse);
  }

  private list(items: readonly string[], type = 'text'): Sql {
    const json = JSON.stringify(items);
    return this.dialect.name === 'postgres'
      ? sql`(select cast(value as ${raw(type)}) from json_array_elements_text(${json}))`
      : sql`(select value from json_each(${json}))`;
  }
}
