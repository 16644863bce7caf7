const { compete } = require('./arena');

const oneRow = (way, more) => ['capture', 'oneRow', { way, ...more }];
// Here both sides keep their plans. By default only the captured one does, for its outcome.
const prepared = { preparedStatements: true };

module.exports = {
  'capture-action': () =>
    compete(
      {
        captured: oneRow('captured'),
        uncaptured: oneRow('uncaptured'),
        tracked: oneRow('tracked'),
        'captured, prepared': oneRow('captured', prepared),
        'uncaptured, prepared': oneRow('uncaptured', prepared),
      },
      [
        ['captured', 'uncaptured', { 32: 0.85 }],
        ['captured', 'tracked', { 32: 1.15 }],
        ['captured, prepared', 'uncaptured, prepared'],
      ],
    ),
};
