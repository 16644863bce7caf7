import type { ActionAuthor } from '../../actions/authorship';
import type { Planned } from '../../actions/core';
import type { RunningAction } from '../../actions/caller';
import type { CaptureMark } from '../../actions/table';
import { raw, sql, type Sql } from '../../sql/sql';
import type { Scope } from '../../transactions/scope';
import type { Triggers } from '../types';

const FIRE_DEFERRED = raw('set constraints all immediate');

/** One action as the author of captured changes, and what is known of how complete those are. */
export class CapturedAction implements ActionAuthor {
  readonly signature: Sql[];
  readonly beforeCommit: () => Sql[];
  readonly prepare: ((scope: Scope) => Promise<void>) | undefined;
  private readonly triggers: Triggers;
  private uncovered: Set<string> | undefined;
  private reason: string | undefined;

  constructor(
    private readonly attempt: Planned,
    { triggers, beforeCommit }: { triggers: Triggers; beforeCommit: () => Sql[] },
  ) {
    const { row, plan } = attempt;
    this.triggers = triggers;
    this.signature = triggers.attribute(row.id);
    this.beforeCommit = beforeCommit;
    this.prepare = triggers.prepare?.bind(triggers);
    if (plan.performer.transaction === false) {
      doubtAll(attempt.parent, `it ran '${row.name}', which has \`transaction: false\``);
    }
    if (row.retryOf !== null && plan.previous?.untransacted) {
      this.reason = 'an earlier attempt at it had no transaction, and may have left changes';
    }
  }

  get noSignature(): Sql[] {
    return this.triggers.attribute(null);
  }

  get isLoose(): boolean {
    const { stage, scope } = this.attempt.state;
    return stage === 'performing' && !scope;
  }

  doubt(reason: string): void {
    this.reason ??= reason;
    doubtAll(this.attempt.parent, reason);
  }

  async review(scope: Scope): Promise<void> {
    if (!this.isMarked) return;
    const asking = sql`select cast((${this.triggers.uncoveredWrites}) as text) as tables`;
    const { rows } = await scope.send(asking, { reads: true });
    for (const table of JSON.parse((rows[0]?.tables ?? '[]') as string) as string[])
      (this.uncovered ??= new Set()).add(table);
  }

  conclude(scope: Scope): Promise<unknown> | undefined {
    if (!this.isMarked) return undefined;
    const firing = this.fireDeferred(scope);
    if (!this.attempt.row.untransacted) return firing;
    return Promise.resolve(firing).then(() => scope.turn('read', (host) => this.review(host)));
  }

  mark(): CaptureMark | Sql | undefined {
    if (!this.isMarked) return undefined;
    const { core, plan, row } = this.attempt;
    const { down } = plan.performer;
    const known: CaptureMark = {
      ...(down && { down: down === 'auto' ? down : 'written' }),
      ...(this.uncovered && { uncovered: [...this.uncovered].sort() }),
      ...(this.reason !== undefined && { doubt: this.reason }),
    };
    if (row.untransacted) return known;
    const [json, tables] = [JSON.stringify(known), this.triggers.uncoveredWrites];
    return core.database.dialect.name === 'postgres'
      ? sql`jsonb_strip_nulls(${json}::jsonb || jsonb_build_object('uncovered', nullif((${tables})::jsonb, '[]')))`
      : sql`json_patch(${json}, json_object('uncovered', json(nullif((${tables}), '[]'))))`;
  }

  /** A revert may come to ask about it: its own, or that of an action above it. */
  private get isMarked(): boolean {
    const { plan, parent, sharesParentsFate } = this.attempt;
    if (plan.performer.down || plan.restoresRows) return true;
    return !!parent && (plan.performer.transaction === false || !sharesParentsFate);
  }

  /** Deferred triggers would otherwise write at the commit, which is after the mark. */
  private fireDeferred(scope: Scope): Promise<unknown> | undefined {
    const { settings } = scope.session.traits;
    if (scope.parent || !settings) return undefined;
    if (settings.areHome) return void scope.defer(FIRE_DEFERRED);
    // They are the app's, and run under its role and search path.
    return scope.turn('write', (host) => host.send(FIRE_DEFERRED, { neutral: true }));
  }
}

/** One in between may have begun before anything was captured. */
function doubtAll(from: RunningAction | undefined, reason: string): void {
  let above = from;
  while (above && !above.effects.author) above = above.parent;
  above?.effects.author?.doubt(reason);
}
