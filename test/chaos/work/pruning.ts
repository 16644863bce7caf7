// Work that is pruned the moment it has finished, while more of it goes on. Pruning frees a key, so
// these calls are sent once.
import { randomUUID } from 'node:crypto';
import { plantAction } from '../../invariants/plant';
import { sleep } from '../../support/helpers';
import { SKETCHES } from '../bank/boards';
import { SCRAPS } from '../bank/scraps';
import { count, seenByClients } from './evidence';

const FINISHED = ['ok', 'failed', 'rolled_back', 'interrupted', 'cancelled', 'compensated'];

const prune = (customer) =>
  customer.insist('prune', { options: { name: SCRAPS, batchSize: 1 + customer.below(10) } });

export const business = {
  prune: { share: 2, send: prune },
  'prune against revert': {
    async send(customer) {
      const { ref } = customer;
      const call = { name: 'scrap.write', payload: { ref }, options: { meta: { stream: ref } } };
      const { ok, id } = await customer.once('perform', call);
      if (!ok) return;
      customer.saw('done', { ref: `${ref}/scrap.write`, id });
      const [reverted] = await Promise.all([
        customer.once('revert', { id }, ['NOT_FOUND']),
        prune(customer),
      ]);
      if (reverted.ok) customer.saw('reverted', { id });
    },
  },
  'prune between attempts': {
    slow: true,
    async send(customer) {
      const { ref } = customer;
      const payload = { ref, ending: 'throw once', endings: ['throw', 'throw'] };
      const [write, charge] = await Promise.all(
        ['scrap.write', 'scrap.charge'].map((name) => customer.once('enqueue', { name, payload })),
      );
      await sleep(customer.below(1500));
      await prune(customer);
      if (write.id) customer.saw('done', { ref: `${ref}/scrap.write` });
      if (charge.id) customer.saw('charged', { ref });
    },
  },
  'prune beside a waiting process': {
    share: 2,
    async send(customer) {
      const { ref } = customer;
      const { ok, val: id } = await customer.once('perform', {
        name: 'scrap.open',
        payload: { ref },
      });
      if (!ok) return;
      await prune(customer);
      const [route, status] = customer.pick([
        ['signal', 'ok'],
        ['cancel', 'cancelled'],
      ]);
      const call = { id, name: 'scrap.awaited', payload: { ref } };
      await Promise.all([
        customer.insist(route, call, ['NOT_FOUND', 'NOT_WAITING', 'NOT_CANCELLABLE']),
        prune(customer),
      ]);
      customer.saw('processes', { id, status });
      customer.saw('process outlived a prune');
    },
  },
};

const pruned = (db, subject) => db(`deleted_${subject}`).whereIn('status', FINISHED);

export const coverage = {
  ...seenByClients('process outlived a prune'),
  'action pruned': ({ db }) => count(pruned(db, 'actions')),
  'process pruned': ({ db }) => count(pruned(db, 'processes')),
};

export const checks = {
  'prune took only finished work of the names that it was given, and left no orphan': {
    find: async ({ db }) => [
      ...(await pruned(db, 'actions').whereNotIn('name', [...SCRAPS, ...SKETCHES, 'board.fill'])),
      ...(await db('deleted_actions').where({ status: 'pending' })),
      ...(await db('deleted_processes').where((query) =>
        query.whereNotIn('name', SCRAPS).orWhereNotIn('status', FINISHED),
      )),
      ...(await db('rdux_actions').whereIn('parent_id', pruned(db, 'actions').select('id'))),
    ],
    damages: [
      ({ db }) => db('deleted_actions').insert({ name: 'transfer', status: 'ok' }),
      ({ db }) => db('deleted_actions').insert({ name: 'scrap.write', status: 'pending' }),
      ({ db }) => db('deleted_processes').insert({ name: 'order', status: 'ok' }),
      ({ db }) => db('deleted_processes').insert({ name: 'scrap.errand', status: 'waiting' }),
      async (run) => {
        const parent = { id: randomUUID(), name: 'scrap.write', status: 'ok' };
        await run.db('deleted_actions').insert(parent);
        await plantAction(run, { parent_id: parent.id });
      },
    ],
  },
};
