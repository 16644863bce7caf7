// The app under test. Plain JavaScript on the built package, so that a killed process is back quickly.
const { createRdux } = require('rdux');
const app = require('./app');
const { LEASE_MS, NODE } = require('./settings');

const parts = [
  require('./bookings'),
  require('./money'),
  require('./cards'),
  require('./stalls'),
  require('./orders'),
  require('./profiles'),
  require('./scraps'),
  require('./boards'),
];

const DEFINITIONS = parts.flatMap(({ effectful, others = [] }) => [...effectful, ...others]);
const names = (definitions) => definitions.map(({ name }) => name);

function openBank(knex) {
  return (app.runtime = createRdux({
    knex,
    leaseMs: LEASE_MS,
    preparedStatements: Boolean(NODE.tuned),
    keys: [{ id: 'chaos', key: Buffer.alloc(32, 7).toString('base64') }],
    register: DEFINITIONS,
  }));
}

module.exports = {
  COMPENSATING: names(DEFINITIONS.filter(({ compensate }) => compensate)),
  DEFINITIONS,
  EFFECTFUL: names(parts.flatMap(({ effectful }) => effectful)),
  openBank,
};
