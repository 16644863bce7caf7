import type { ActionAuthor } from '../../actions/authorship';
import type { RunningAction } from '../../actions/caller';
import type { Planned } from '../../actions/core';
import type { CaptureMark, StoredAction } from '../../actions/table';
import { sql, type Sql } from '../../sql/sql';
import type { Scope } from '../../transactions/scope';
import type { Triggers } from '../types';
import { awaitDeferred, fireDeferred } from './deferred';

/** One action as the author of captured changes, and what is known of how complete those are. */
export class CapturedAction implements ActionAuthor {
  readonly signature: Sql[];
  readonly beforeCommit: Sql[];
  readonly prepare: ((scope: Scope) => Promise<void>) | undefined;
  private uncovered: Set<string> | undefined;
  /** How often each has been given, and not taken back. */
  private doubts: Map<string, number> | undefined;

  constructor(
    private readonly action: Planned,
    private readonly triggers: Triggers,
  ) {
    const { row, plan } = action;
    this.signature = triggers.attribute(row.id);
    this.beforeCommit = triggers.beforeCommit;
    this.prepare = triggers.prepare?.bind(triggers);
    if (plan.performer.transaction === false)
      authorAbove(action)?.doubt(`it ran '${row.name}', which has \`transaction: false\``);
    if (row.retryOf !== null && plan.previous?.untransacted)
      this.doubt('an earlier attempt at it had no transaction, and may have left changes');
  }

  get noSignature(): Sql[] {
    return [...this.triggers.attribute(null), ...this.beforeCommit];
  }

  get isLoose(): boolean {
    const { stage, scope } = this.action.state;
    return stage === 'performing' && !scope;
  }

  doubt(reason: string): () => void {
    const doubts = (this.doubts ??= new Map<string, number>());
    const count = (step: number): unknown => doubts.set(reason, (doubts.get(reason) ?? 0) + step);
    const takeBackAbove = authorAbove(this.action)?.doubt(reason);
    count(1);
    return () => (count(-1), takeBackAbove?.());
  }

  async review(scope: Scope, atCommit: boolean): Promise<void> {
    if (!this.isMarked) return;
    if (atCommit) await fireDeferred(scope);
    const asking = sql`select cast((${this.triggers.uncoveredWrites}) as text) as tables`;
    const { rows } = await scope.send(asking, { reads: true });
    for (const table of JSON.parse(rows[0]?.tables as string) as string[])
      (this.uncovered ??= new Set()).add(table);
  }

  conclude(scope: Scope): Promise<unknown> | undefined {
    const { row } = this.action;
    if (!this.isMarked) return undefined;
    if (scope.parent) return void awaitDeferred(scope, row.id, this.triggers.uncoveredWrites);
    if (row.untransacted) return scope.turn('write', () => this.review(scope, true));
    return scope.turn('write', async () => fireDeferred(scope));
  }

  mark(): CaptureMark | Sql | undefined {
    if (!this.isMarked) return undefined;
    const { core, row } = this.action;
    const { known } = this;
    if (row.untransacted) return known;
    const [json, tables] = [JSON.stringify(known), this.triggers.uncoveredWrites];
    return core.database.dialect.name === 'postgres'
      ? sql`jsonb_strip_nulls(${json}::jsonb || jsonb_build_object('uncovered', nullif(${tables}, '[]')))`
      : sql`json_patch(${json}, json_object('uncovered', json(nullif(${tables}, '[]'))))`;
  }

  markedSuccess({ result = null, finishedAt }: Partial<StoredAction>): Sql | undefined {
    const { core, row } = this.action;
    if (!this.isMarked || row.untransacted || core.database.dialect.name !== 'postgres')
      return undefined;
    const json = result === null ? null : JSON.stringify(result);
    return sql`call rdux_succeed(${row.id}, ${json}, ${finishedAt?.toISOString()}, ${JSON.stringify(this.known)})`;
  }

  private get known(): CaptureMark {
    const { down } = this.action.plan.performer;
    const [doubt] = [...(this.doubts ?? [])].find(([, count]) => count > 0) ?? [];
    return {
      ...(down && { down: down === 'auto' ? down : 'written' }),
      ...(this.uncovered && { uncovered: [...this.uncovered].sort() }),
      ...(doubt !== undefined && { doubt }),
    };
  }

  /** A revert may come to ask about it: its own, or that of an action above it. */
  private get isMarked(): boolean {
    const { plan, parent, sharesParentsFate } = this.action;
    if (plan.performer.down || plan.restoresRows) return true;
    return !!parent && (plan.performer.transaction === false || !sharesParentsFate);
  }
}

function authorAbove({ parent }: RunningAction): ActionAuthor | undefined {
  return parent?.effects.author;
}
