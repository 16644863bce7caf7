// A link puts an action into a row's history. Its place there is the `commit_order` of the action's
// transaction, and within that its `moment`. Where either is null, the reader works it out.
import type { Schema } from '../database/schema';
import { chunks } from '../sql/chunks';
import { newId } from '../sql/ids';
import { join, NOTHING, oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

/** The action that the links lead to. */
export interface Linker {
  readonly core: { database: Database; schema: Schema };
  readonly row: { untransacted: boolean | null };
  readonly outerScope?: object;
  readonly effects: { addCall(call: Promise<unknown>): void };
}

/** A row, with both texts as `indexedText` gives them. */
export interface LinkKey {
  type: string;
  id: string;
}

interface Link extends LinkKey {
  moment: string;
  commitOrder?: unknown;
}

const PER_STATEMENT = 1000;

/** The links of one action, until they are written. */
export class Links {
  private readonly links = new Map<string, Link>();
  private readonly unnumbered: Link[] = [];
  private isNumbering = false;

  constructor(private readonly linker: Linker) {}

  has({ type, id }: LinkKey): boolean {
    return this.links.has(`${type}\0${id}`);
  }

  /** Linked twice, an action stands where it changed the row last. */
  add({ type, id }: LinkKey): void {
    const link = { type, id, moment: newId().id };
    const { core, row, outerScope, effects } = this.linker;
    this.links.set(`${type}\0${id}`, link);
    // With no transaction the change has committed by now, and others may follow it before the action ends.
    if (!row.untransacted || outerScope || !core.schema.ordersLinks) return;
    this.unnumbered.push(link);
    if (this.isNumbering) return;
    this.isNumbering = true;
    effects.addCall(Promise.resolve().then(() => this.numberAll()));
  }

  inserts(actionId: string, commitOrder?: Sql): Sql[] {
    const { ordersLinks } = this.linker.core.schema;
    const columns = raw(
      `type, resource_id, action_id${ordersLinks ? ', commit_order, moment' : ''}`,
    );
    const rows = [...this.links.values()].map((link) => {
      const place = ordersLinks
        ? sql`, ${link.commitOrder ?? commitOrder}, ${link.moment}`
        : NOTHING;
      return sql`(${link.type}, ${link.id}, ${actionId}${place})`;
    });
    return Array.from(
      chunks(rows, PER_STATEMENT),
      (batch) => sql`insert into rdux_action_resources (${columns}) values ${join(batch)}`,
    );
  }

  /** One statement at a time, or a loop over many rows would fill the pool's queue. */
  private async numberAll(): Promise<void> {
    try {
      while (this.unnumbered.length > 0) await this.number(this.unnumbered.splice(0));
    } finally {
      this.isNumbering = false;
    }
  }

  private async number(links: Link[]): Promise<void> {
    const { database } = this.linker.core;
    // SQLite reserves no number, so the next one will be another action's.
    const back = raw(database.dialect.singleWriter ? '- 1' : '');
    const [row] = await database.rows(
      sql`select ${database.dialect.nextCommitOrder()} ${back} as number`,
    );
    for (const link of links) link.commitOrder = row?.number;
  }
}

export function commitOrderOf(actionId: string): Sql {
  return sql`(select commit_order from rdux_actions where id = ${actionId})`;
}

/** Gives the links of `linked` the number of the action whose transaction they were written in. */
export function placeLinks(linked: readonly string[], rootId: string): Sql[] {
  return Array.from(
    chunks(linked, PER_STATEMENT),
    (ids) => sql`update rdux_action_resources set commit_order = ${commitOrderOf(rootId)}
      where ${oneOf('action_id', ids)}`,
  );
}
