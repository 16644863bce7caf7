import type { Knex } from 'knex';
import { messageOf } from '../errors';
import type { Log } from '../logger';
import type { Insides } from './knex-insides';
import { isWitnessed } from './knex-witness';
import { noteOwnError } from './own-errors';
import type { Connection, Response, Statement } from './wire';

interface Announced {
  sql: string;
  bindings: readonly unknown[];
}

const EVENTS = ['query', 'query-response', 'query-error'];

let lastUid = 0;

/** Shows rdux's statements to the app's `knex.on(...)` listeners, in the form of a `knex.raw`. */
export class QueryEvents {
  constructor(
    private readonly knex: Knex,
    private readonly client: Insides,
    private readonly log: Log,
  ) {
    if (client.listenerCount('query-error', noteOwnError) === 0)
      client.on('query-error', noteOwnError);
  }

  sending(connection: Connection, statements: readonly Statement[]): Announced[] {
    if (!EVENTS.some((event) => this.isHeard(event))) return [];
    const { __knexUid, __knexTxId } = connection as Record<string, unknown>;
    return statements.map(({ text, values }) => {
      const __knexQueryUid = `rdux${++lastUid}`;
      const query = {
        __knexUid,
        __knexTxId,
        __knexQueryUid,
        method: 'raw',
        sql: text,
        bindings: values,
      };
      this.client.emit('query', query);
      return query;
    });
  }

  answered(queries: Announced[], last: Response): void {
    const { client } = this;
    if (queries.length === 0 || !this.isHeard('query-response')) return;
    for (const query of queries) {
      const { rows, count } = query === queries.at(-1) ? last : { rows: [], count: 0 };
      const response = client.dialect === 'postgresql' ? { rows, rowCount: count } : rows;
      const builder = client.raw(query.sql.replace(/\$\d+/g, '?'), query.bindings);
      this.tell('query-response', response, query, builder);
    }
  }

  failed(queries: Announced[], error: unknown): void {
    for (const query of queries) this.tell('query-error', error, query);
  }

  /** Knex has one listener of its own on the client, which passes events on to the instance. We have one too. */
  private isHeard(event: string): boolean {
    const { knex, client } = this;
    const hasOurs = event === 'query-error' || (event === 'query' && isWitnessed(client));
    return knex.listenerCount(event) + client.listenerCount(event) > (hasOurs ? 2 : 1);
  }

  /** The statement has run, and a listener's error must not be taken for its outcome. */
  private tell(event: string, ...args: unknown[]): void {
    try {
      this.client.emit(event, ...args);
    } catch (error) {
      this.log.warnOnce(`A listener for Knex's '${event}' threw: ${messageOf(error)}`);
    }
  }
}
