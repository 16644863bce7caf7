// `require('rdux')` is the middleware's function, with the named exports on it.
const api = require('../dist/src/index.js');

module.exports = Object.assign(api.rdux, api);
