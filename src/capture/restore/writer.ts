// Writes steps in batches. One that a constraint refuses is tried again once others have made way.
import { chunks } from '../../sql/chunks';
import type { Sql } from '../../sql/sql';
import { heldByDependants } from './dependants';
import { BATCH } from './log';
import { refusesWrite, wordsOf } from './refusal';
import type { Step } from './steps';
import type { Work } from './work';

export class Writer {
  /** The database's words, when it last refused a write. */
  lastRefusal: string | undefined;
  private waiting: Step[] = [];

  constructor(private readonly work: Work) {}

  async write(steps: Step[]): Promise<void> {
    const held = await heldByDependants(this.work, steps);
    for (const step of held) this.waiting.push(step);
    for (const run of alike(steps.filter((step) => !held.has(step)))) {
      for (const batch of chunks(run, BATCH)) await this.writeOrSplit(batch);
    }
  }

  /** Gives the steps that no order lets through. */
  async finish(): Promise<Step[]> {
    for (let before = Infinity; this.waiting.length < before && this.waiting.length > 0;) {
      before = this.waiting.length;
      // A chain that was taken from the wrong end goes through whole from the other.
      await this.write(this.waiting.splice(0).reverse());
    }
    return this.waiting.splice(0);
  }

  /** False where the database refuses. Nothing of the statements then stays. */
  async attempt(statements: Sql[]): Promise<boolean> {
    try {
      await this.work.scope.savepoint(async (inner) => {
        for (const statement of statements) await inner.run(statement);
      });
      return true;
    } catch (error) {
      if (!refusesWrite(this.work, error)) throw error;
      this.lastRefusal = wordsOf(this.work, error);
      return false;
    }
  }

  private async writeOrSplit(steps: Step[]): Promise<void> {
    if (await this.attempt(statementsFor(steps))) return;
    if (steps.length === 1) return void this.waiting.push(...steps);
    for (const half of chunks(steps, Math.ceil(steps.length / 2))) await this.writeOrSplit(half);
  }
}

/** Those that one statement can write, each group in its order. */
function alike(steps: Step[]): Iterable<Step[]> {
  const groups = new Map<string, Step[]>();
  for (const step of steps) {
    const shape = [step.kind, step.table.name, ...step.values.keys()].join('\0');
    const group = groups.get(shape) ?? [];
    groups.set(shape, group);
    group.push(step);
  }
  return groups.values();
}

function statementsFor(steps: Step[]): Sql[] {
  const [{ kind, table }] = steps as [Step];
  if (kind === 'update') return table.updates(steps);
  if (kind === 'insert') return table.inserts(steps.map(({ values }) => values));
  return [table.deletion(steps.map(({ rowKey }) => rowKey))];
}
