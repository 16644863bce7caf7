const { compete } = require('./arena');

const oneRow = (way) => ['capture', 'oneRow', { way }];

module.exports = {
  'capture-action': () =>
    compete(
      {
        captured: oneRow('captured'),
        uncaptured: oneRow('uncaptured'),
        tracked: oneRow('tracked'),
      },
      [
        ['captured', 'uncaptured', { 32: 0.85 }],
        ['captured', 'tracked', { 32: 1.15 }],
      ],
    ),
};
