// A row whose key was changed gets the old one back by an update, which takes along its hidden
// columns and the rows that follow it. Where that fails, the rounds after this delete and insert it.
import { HIDDEN, type StoredChange } from '../stored';
import type { AppTable } from './app-table';
import { secretError } from './conflicts';
import type { Step } from './steps';
import { idOf, type Work } from './work';
import { Writer } from './writer';

/** `tables` has parents first, whose moves may bring their children back. */
export async function moveBack(work: Work, tables: AppTable[]): Promise<void> {
  for (const table of tables) {
    const origins = await originsIn(work, table);
    const steps: Step[] = [];
    const secrets = new Map<string, string>();
    for await (const rows of work.rowsOf(table)) {
      for (const { rowKey, done, own } of rows) {
        const origin = origins.get(rowKey);
        if (origin === undefined || own.hasMoved) continue;
        const secret = done.columns.find((column) => done.endsOf(column).after === HIDDEN);
        if (secret !== undefined) secrets.set(idOf({ table, rowKey }), secret);
        steps.push({ kind: 'update', table, rowKey, values: table.keyOf(origin) });
      }
    }
    const writer = new Writer(work);
    const isRing = (step: Step): boolean => origins.get(step.rowKey) === step.rowKey;
    await writer.write(steps.filter((step) => !isRing(step)));
    for (const step of [...steps.filter(isRing), ...(await writer.finish())]) {
      const secret = secrets.get(idOf(step));
      if (secret !== undefined) throw secretError(work, table, secret);
    }
  }
}

/** For each row that was there before and has another key now, the key that it had. */
async function originsIn(work: Work, table: AppTable): Promise<Map<string, string>> {
  const changes: StoredChange[] = [];
  for await (const page of work.log.ofActions(work.request.actionIds, table.name))
    changes.push(...page.filter(({ type }) => type !== 'update' && type !== 'move_out'));
  const origins = new Map<string, string>();
  const inserted = new Set<string>();
  for (const { type, rowKey, otherKey } of changes.sort((a, b) => a.id - b.id)) {
    const left = otherKey ?? rowKey;
    const origin = origins.get(left) ?? left;
    origins.delete(left);
    if (inserted.delete(left) ? type === 'move_in' : type === 'insert') inserted.add(rowKey);
    else if (type === 'move_in') origins.set(rowKey, origin);
  }
  return origins;
}
