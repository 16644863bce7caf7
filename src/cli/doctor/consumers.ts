import type { Core } from '../../actions/core';
import { consumersTable, lastErrorOf, type StoredConsumer } from '../../consumers/store';
import { eventsTable } from '../../entities/events-table';
import { OVERDUE_AFTER_MS } from '../../processes/standing';
import { literal, sql } from '../../sql/sql';
import { readRows } from '../inspection';
import { counted } from '../terminal';
import { isHeldAt } from './backlog';
import { problem, shellWord, START_WORKER, type Finding, type Subject } from './check';

export async function checkConsumers({ engine, hasDefinitions }: Subject): Promise<Finding[]> {
  const { core, delivery } = engine;
  const isHeld = isHeldAt('rdux_consumers', 'lease_token', core.database.dialect.now);
  const rows = await readRows(
    core,
    sql`select *, lease_token is not null and ${isHeld} as is_led from rdux_consumers order by name`,
  );
  const findings: Finding[] = [];
  for (const row of rows) {
    const consumer = consumersTable.parse(row);
    const since = await overdueSince(core, consumer.position);
    if (!since) continue;
    const isUnknown = hasDefinitions && !delivery.consumers.find(consumer.name);
    findings.push(...(row.is_led ? failing(consumer) : [unled(consumer, since, isUnknown)]));
  }
  for (const { name, from } of delivery.consumers.all()) {
    // One that starts from the end is owed nothing until it has first run.
    if (from === 'end' || rows.some((row) => row.name === name)) continue;
    const since = await overdueSince(core, 0);
    const message = `The consumer '${name}' has never run, and events have waited since ${since}.`;
    if (since) findings.push(problem(message, START_WORKER));
  }
  return findings;
}

function unled({ name }: StoredConsumer, since: string, isUnknown: boolean): Finding {
  const why = isUnknown ? ', which the app does not register' : '';
  return problem(
    `No worker leads the consumer '${name}'${why}. Events have waited for it since ${since}.`,
    `${START_WORKER} If it is retired: delete from rdux_consumers where name = ${literal(name).text};`,
  );
}

function failing(consumer: StoredConsumer): Finding[] {
  const error = lastErrorOf(consumer);
  // A first failure, in a backlog, may well pass.
  if (!error || error.attempts < 2) return [];
  const { name } = consumer;
  return [
    problem(
      `The consumer '${name}' is held up by event ${error.eventId}, after ${counted(error.attempts, 'attempt')}.`,
      `See the error with \`npx rdux consumers\`. Mend it, or run \`npx rdux skip ${shellWord(name)} ${error.eventId}\`.`,
    ),
  ];
}

/** The time of the first event after `position`, numbered or not, unless that is recent. */
async function overdueSince(core: Core, position: number): Promise<string | undefined> {
  const [row] = await readRows(
    core,
    sql`select coalesce(
      (select created_at from rdux_events where position > ${position} order by position limit 1),
      (select created_at from rdux_events where position is null order by sequence limit 1)
    ) as created_at`,
  );
  if (!row?.created_at) return undefined;
  const { createdAt } = eventsTable.parse(row);
  return Date.now() - createdAt.getTime() > OVERDUE_AFTER_MS ? createdAt.toISOString() : undefined;
}
