const { compete } = require('./arena');

const rdux = (settings) => ['actions', 'rdux', settings];
const byHand = (settings) => ['actions', 'byHand', settings];
const prepared = { preparedStatements: true };

const sqlite = (client, wal) => () =>
  compete({ rdux: rdux({ client, wal }), 'hand-written': byHand({ client, wal }) }, [
    ['rdux', 'hand-written', { 32: 0.95 }],
  ]);

module.exports = {
  action: () =>
    compete(
      {
        rdux: rdux(),
        'rdux, prepared': rdux(prepared),
        'hand-written': byHand(),
        'DBOS 4 transaction': ['dbos', 'transactions', { steps: 1 }],
        'DBOS 5 step': ['dbos', 'plainSteps', { steps: 1 }],
      },
      [
        ['rdux', 'hand-written', { 32: 1.15, 1: 0.95 }],
        ['rdux, prepared', 'hand-written', { 32: 1.3 }],
        ['rdux', 'DBOS 4 transaction', { 32: 3.5 }],
        ['rdux', 'DBOS 5 step'],
      ],
    ),

  'no-write-ahead': () =>
    compete(
      {
        rdux: rdux({ writeAhead: false }),
        'rdux, prepared': rdux({ writeAhead: false, ...prepared }),
        'hand-written': byHand({ writeAhead: false }),
      },
      [
        ['rdux', 'hand-written', { 32: 0.9 }],
        ['rdux, prepared', 'hand-written', { 32: 1 }],
      ],
    ),

  sqlite3: sqlite('sqlite3', true),
  'better-sqlite3': sqlite('better-sqlite3', true),

  process: () =>
    compete(
      {
        rdux: rdux({ steps: 5 }),
        'DBOS 4 transactions': ['dbos', 'transactions', { steps: 5 }],
        'DBOS 5 steps': ['dbos', 'plainSteps', { steps: 5 }],
      },
      [
        ['rdux', 'DBOS 4 transactions', { 32: 2 }],
        ['rdux', 'DBOS 5 steps'],
      ],
    ),

  events: () =>
    compete(
      {
        emit: ['events', 'emit'],
        'emit, consumer running': ['events', 'emit', { working: true }],
        'global lock': ['events', 'globalLock'],
        'global lock, taken late': ['events', 'globalLock', { late: true }],
        Emmett: ['events', 'emmett'],
        consumer: ['events', 'backlog'],
      },
      [
        ['emit', 'global lock', { 32: 2.5 }],
        ['emit, consumer running', 'global lock'],
        ['emit', 'global lock, taken late'],
        ['emit, consumer running', 'global lock, taken late'],
        ['emit', 'Emmett', { 32: 0.8 }],
        ['consumer', 'emit', { 32: 10 }],
      ],
    ),

  query: () =>
    compete(
      {
        rdux: ['http', 'route', { rdux: true }],
        'rdux, after an action': ['http', 'route', { rdux: true, acted: true }],
        'no rdux': ['http', 'route'],
      },
      [
        ['rdux', 'no rdux', { 32: 0.95 }],
        ['rdux, after an action', 'no rdux', { 32: 0.95 }],
      ],
    ),

  million: () =>
    compete({ 'a million stored': rdux({ stored: 1_000_000 }), none: rdux({ emptied: true }) }, [
      ['a million stored', 'none', { 32: 0.85 }],
    ]),
};
