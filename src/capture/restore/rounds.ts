// Writes until each row is as it should be. A round reads the rows again, so it mends what the app's
// triggers did in the one before, and the last one, which finds nothing to do, is the proof.
import { createHash } from 'node:crypto';
import type { Sql } from '../../sql/sql';
import type { AppTable } from './app-table';
import type { TablePlan } from './check';
import { conflictError, MOST_CONFLICTS, type Finding } from './conflicts';
import { Moves } from './moves';
import { obstaclesTo, orphansIn } from './obstacles';
import { park, unhookDependants } from './parking';
import { SideEffects } from './side-effects';
import { goalOf, stepsTo, type Step, type StepKind } from './steps';
import { idOf, type Work } from './work';
import { Writer } from './writer';

interface Round {
  /** The first few. */
  steps: Step[];
  /** The same for two rounds that had the same to do. */
  fingerprint: string;
  unwanted: Finding[];
}

const MOST_ROUNDS = 40;
const KIND_BY_PRESENCE: Record<number, StepKind> = { '-1': 'delete', 0: 'update', 1: 'insert' };

export class Rounds {
  private readonly writer: Writer;
  private readonly tables: AppTable[];
  private readonly sideEffects: SideEffects;
  private readonly parked = new Set<string>();
  private readonly unhooked = new Set<string>();
  /** For naming something, where the database does not say which row it refuses. */
  private firstSteps: Step[] = [];

  /** `plans` has parents first. */
  constructor(
    private readonly work: Work,
    private readonly plans: TablePlan[],
  ) {
    this.writer = new Writer(work);
    this.tables = plans.map(({ table }) => table);
    this.sideEffects = new SideEffects(work, this.tables);
  }

  /** `checks` have the database do now what it would put off until the commit. */
  async run(checks: Sql[]): Promise<void> {
    const { work, writer } = this;
    let isWritten = await this.firstRound();
    for (let count = 1, previous = ''; ; count++) {
      if (isWritten && checks.length > 0 && !(await writer.attempt(checks)))
        throw await this.refusedLate();
      const { steps, fingerprint, unwanted } = await this.nextRound();
      if (steps.length === 0 && (isWritten || checks.length === 0)) return this.conclude(unwanted);
      const stuck = await writer.finish();
      isWritten = stuck.length === 0;
      const isStalled = steps.length > 0 && (fingerprint === previous || count >= MOST_ROUNDS);
      if (isStalled && isWritten) throw await conflictError(work, steps.flatMap(unsettled));
      if (isStalled) await this.unstick(stuck);
      previous = isStalled ? '' : fingerprint;
    }
  }

  /** In the order that foreign keys allow. Updates come last, by when triggers have put most counters right. False where some writes may be left. */
  private async firstRound(): Promise<boolean> {
    const { work, writer, plans } = this;
    const moves = new Map<AppTable, Moves>();
    for (const { table, hasMoves } of plans)
      if (hasMoves) moves.set(table, await Moves.of(work, table));
    for (const some of moves.values()) await some.make();
    for (const kind of ['delete', 'insert', 'update'] as const) {
      for (const { table, kinds } of kind === 'delete' ? plans.toReversed() : plans) {
        if (!kinds.has(kind)) continue;
        for await (const rows of work.rowsOf(table)) {
          const due = rows.filter(
            ({ done, rowKey }) =>
              KIND_BY_PRESENCE[done.presence] === kind && !moves.get(table)?.involves(rowKey),
          );
          const steps = await stepsTo(
            work,
            table,
            due.map((row) => goalOf(row)),
            true,
          );
          this.firstSteps = [...this.firstSteps, ...steps].slice(0, MOST_CONFLICTS);
          await writer.write(steps);
        }
      }
    }
    const stuck = await writer.finish();
    // What held them up may have gone.
    for (const some of moves.values()) await some.make();
    for (const some of moves.values()) some.giveUp();
    return stuck.length + moves.size === 0;
  }

  private async nextRound(): Promise<Round> {
    const { work, writer } = this;
    const round = { steps: [] as Step[], unwanted: [] as Finding[] };
    const seen: string[] = [];
    const touched = await work.log.tablesOf([work.request.ownId]);
    const names = [...this.tables.toReversed(), ...touched].map(({ name }) => name);
    for (const name of new Set(names)) {
      const table = await work.table(name);
      const hash = createHash('sha256');
      for await (const rows of work.rowsOf(table, true)) {
        const { goals, unwanted } = await this.sideEffects.goalsOf(rows);
        const steps = await stepsTo(work, table, goals, false);
        for (const { kind, rowKey, values } of steps)
          hash.update([kind, rowKey, ...values.keys()].join('\0'));
        round.steps = [...round.steps, ...steps].slice(0, MOST_CONFLICTS);
        round.unwanted = [...round.unwanted, ...unwanted].slice(0, MOST_CONFLICTS);
        await writer.write(steps);
      }
      seen.push(hash.digest('hex'));
    }
    return { ...round, fingerprint: seen.join() };
  }

  private async unstick(stuck: Step[]): Promise<void> {
    const { work, writer, parked, unhooked } = this;
    const refused = this.refusals(stuck);
    const updates = stuck.filter((step) => step.kind === 'update' && !unhooked.has(idOf(step)));
    const isUnhooked = await unhookDependants(work, writer, updates);
    const obstacles = await obstaclesTo(work, stuck);
    if (obstacles.length > 0) throw await conflictError(work, obstacles);
    let hasMadeWay = isUnhooked;
    for (const step of stuck) {
      if (parked.has(`${step.kind} ${idOf(step)}`) || !(await park(work, writer, step))) continue;
      parked.add(`${step.kind} ${idOf(step)}`);
      hasMadeWay = true;
    }
    if (!hasMadeWay) throw await conflictError(work, refused);
    if (!isUnhooked) return;
    // At once, or the next round would point their dependants back first.
    for (const step of updates) unhooked.add(idOf(step));
    await writer.write(updates);
    await writer.finish();
  }

  private async conclude(unwanted: Finding[]): Promise<void> {
    const findings = [...unwanted];
    for (const table of this.tables)
      if (table.constraints.checksKeysLate) findings.push(...(await orphansIn(this.work, table)));
    if (findings.length > 0) throw await conflictError(this.work, findings);
  }

  private async refusedLate(): Promise<Error> {
    const { work, firstSteps } = this;
    const findings: Finding[] = [];
    for (const table of this.tables) findings.push(...(await orphansIn(work, table)));
    // They are written by now, so none is in its own way.
    const written = firstSteps
      .filter(({ kind }) => kind !== 'delete')
      .map((step): Step => ({ ...step, kind: 'update' }));
    if (findings.length === 0) findings.push(...(await obstaclesTo(work, written)));
    if (findings.length === 0) findings.push(...this.refusals(firstSteps));
    return findings.length > 0
      ? conflictError(work, findings)
      : work.request.refuse(`the database refuses it (${this.writer.lastRefusal ?? ''})`);
  }

  private refusals(steps: Step[]): Finding[] {
    const reason = `is refused by the database (${this.writer.lastRefusal ?? 'other rows refer to it'})`;
    return steps.slice(0, MOST_CONFLICTS).map(({ table, rowKey }) => ({ table, rowKey, reason }));
  }
}

function unsettled({ kind, table, rowKey, values }: Step): Finding[] {
  if (kind !== 'update')
    return [{ table, rowKey, reason: "can't be put back: a trigger or a policy undoes each try" }];
  const reason =
    'does not keep the value that it is given. If a trigger sets it, list it in `ignore`. Or its type has changed';
  return [...values.keys()].map((column) => ({ table, rowKey, column, reason }));
}
