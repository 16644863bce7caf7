import { ESCROW, SECRET, wallets } from './bank';

const byId = (rows, key = 'id') => new Map(rows.map((row) => [row[key], row]));
const okTransfers = (db) => db('rdux_actions').where({ name: 'transfer', status: 'ok' });
const firstTransfer = ({ acknowledged }) => acknowledged.transfers[0];

/**
 * Each check gives the faults that it finds. Each also knows ways to damage the data that it must
 * notice, which shows that it can fail.
 */
export const CHECKS = {
  'the money adds up': {
    async find({ db }) {
      const expected = new Map();
      for (const { from_id, to_id, cents, undone } of await db('transfers')) {
        for (const [id, sign] of [
          [from_id, -1],
          [to_id, 1],
        ])
          expected.set(id, (expected.get(id) ?? 0) + sign * cents * (1 - undone));
      }
      return (await db('wallets')).filter(
        ({ id, balance }) =>
          balance !== (expected.get(id) ?? 0) || (id === ESCROW && balance !== 0),
      );
    },
    damages: [({ db }) => db('wallets').where({ id: 1 }).increment('balance')],
  },

  'every acknowledged call has its change and an ok record': {
    async find({ db, acknowledged: { transfers, reverts, processes } }) {
      const [changes, records] = [
        byId(await db('transfers'), 'action_id'),
        byId(await okTransfers(db).select('id', 'reverted_at')),
      ];
      const finished = new Set(await db('rdux_processes').where({ status: 'ok' }).pluck('id'));
      return [
        ...transfers.filter(({ ref, id }) => changes.get(id)?.ref !== ref || !records.has(id)),
        ...reverts.filter((id) => changes.get(id)?.undone !== 1 || !records.get(id)?.reverted_at),
        ...processes.filter((id) => !finished.has(id)),
      ];
    },
    damages: [
      (run) =>
        run
          .db('transfers')
          .where({ action_id: firstTransfer(run).id })
          .delete(),
      (run) =>
        run
          .db('rdux_actions')
          .where({ id: firstTransfer(run).id })
          .update({ status: 'failed' }),
      (run) =>
        run.db('transfers').where({ action_id: run.acknowledged.reverts[0] }).update({ undone: 0 }),
      (run) => run.db('rdux_processes').where({ id: run.acknowledged.processes[0] }).delete(),
    ],
  },

  'no change lacks a record, and no ok record its change': {
    async find({ db }) {
      const [changes, records] = [
        byId(await db('transfers'), 'action_id'),
        byId(await okTransfers(db).select('id', 'reverted_at')),
      ];
      const succeeded = new Set(await db('rdux_actions').where({ status: 'ok' }).pluck('id'));
      return [
        ...[...changes.values()].filter(
          ({ action_id, undone }) =>
            !records.has(action_id) ||
            undone !== Number(records.get(action_id).reverted_at !== null),
        ),
        ...[...records.keys()].filter((id) => !changes.has(id)),
        ...(await db('rdux_events').pluck('action_id')).filter((id) => !succeeded.has(id)),
      ];
    },
    damages: [
      (run) =>
        run
          .db('rdux_actions')
          .where({ id: firstTransfer(run).id })
          .delete(),
      (run) =>
        run
          .db('rdux_actions')
          .where({ id: run.acknowledged.reverts[0] })
          .update({ reverted_at: null }),
      (run) =>
        run
          .db('rdux_actions')
          .where({ parent_id: firstTransfer(run).id })
          .delete(),
      (run) =>
        run
          .db('transfers')
          .where({ action_id: firstTransfer(run).id })
          .delete(),
    ],
  },

  'no key or step took effect twice': {
    find: ({ db }) => db('transfers').groupBy('ref').havingRaw('count(*) > 1').pluck('ref'),
    damages: [(run) => run.db('transfers').insert({ ref: firstTransfer(run).ref })],
  },

  'nothing is left running, stuck or undelivered': {
    find: async ({ db }) => [
      ...(await db('rdux_actions').where({ status: 'running' }).select('id', 'name')),
      ...(await db('rdux_processes')
        .whereNotIn('status', ['ok', 'compensated'])
        .select('id', 'status', 'error')),
      ...(await db('rdux_jobs').whereNot({ status: 'done' }).select('id', 'status')),
      ...(await okTransfers(db)
        .whereNotExists(db('receipts').whereRaw('receipts.action_id = rdux_actions.id'))
        .select('id')),
    ],
    damages: [
      (run) =>
        run
          .db('rdux_actions')
          .where({ id: firstTransfer(run).id })
          .update({ status: 'running' }),
      (run) =>
        run
          .db('rdux_processes')
          .where({ id: run.acknowledged.processes[0] })
          .update({ status: 'running' }),
      (run) =>
        run
          .db('rdux_jobs')
          .where({ action_id: firstTransfer(run).id })
          .update({ status: 'dead' }),
      (run) =>
        run
          .db('receipts')
          .where({ action_id: firstTransfer(run).id })
          .delete(),
    ],
  },

  'every entity equals its replay': {
    find: async ({ runtime }) =>
      (await runtime.entity(wallets).reprojectAll({ save: false })).drifted,
    damages: [({ db }) => db('rdux_events').where({ entity_id: '1', version: 1 }).delete()],
  },

  'every event reached each consumer, in order': {
    async find({ db }) {
      const faults = [];
      for (const consumer of ['ordered', 'lanes']) {
        // A crash may repeat events, but none may come before its turn.
        const reached = new Map();
        let furthest = 0;
        for (const delivery of await db('deliveries').where({ consumer }).orderBy('id')) {
          const { wallet_id, version, position } = delivery;
          const known = reached.get(wallet_id) ?? 0;
          if (version > known + 1 || (consumer === 'ordered' && position > furthest + 1))
            faults.push(delivery);
          reached.set(wallet_id, Math.max(known, version));
          furthest = Math.max(furthest, position);
        }
        faults.push(
          ...(await db('wallets')).filter(
            ({ id, lock_version }) => reached.get(id) !== lock_version,
          ),
        );
      }
      return faults;
    },
    damages: [
      ({ db }) =>
        db('deliveries')
          .where({ consumer: 'lanes', wallet_id: 1, version: 1 })
          .update({ id: db.raw('id + 10000000') }),
      ({ db }) =>
        db('deliveries')
          .where({ consumer: 'ordered', position: 1 })
          .update({ id: db.raw('id + 10000000') }),
      ({ db }) => db('deliveries').where({ consumer: 'lanes', wallet_id: 1 }).delete(),
    ],
  },

  "no planted secret is in rdux's tables or the logs": {
    async find({ db, output }) {
      const tables =
        db.client.dialect === 'postgresql'
          ? db('pg_tables').where({ schemaname: 'public' }).pluck('tablename')
          : db('sqlite_master').where({ type: 'table' }).pluck('name');
      const faults = output
        .join('')
        .split('\n')
        .filter((line) => line.includes(SECRET));
      for (const table of (await tables).filter((name) => name.startsWith('rdux_'))) {
        faults.push(...(await db(table)).filter((row) => JSON.stringify(row).includes(SECRET)));
      }
      return faults;
    },
    damages: [
      (run) =>
        run
          .db('rdux_actions')
          .where({ id: firstTransfer(run).id })
          .update({ error: JSON.stringify({ message: SECRET }) }),
      (run) => run.output.push(`\nLeaked ${SECRET}\n`),
    ],
  },
};

/** Whether `check` notices `damage`, which is then rolled back. */
export function notices(run, check, damage) {
  const damaged = { ...run, output: [...run.output] };
  return run.runtime
    .entity(wallets)
    .enableWrites(async () => {
      await damage(damaged);
      throw await check.find(damaged);
    })
    .catch((faults) => (Array.isArray(faults) ? faults.length > 0 : Promise.reject(faults)));
}
