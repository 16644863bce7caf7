/** Holds the runtime once `openBank` has made it, for the performers that go round `ctx`. */
module.exports = { runtime: undefined };
