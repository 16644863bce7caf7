const { post } = require('../post');
const { NODE } = require('./settings');

/** Calls the gateway. Gives the call's `number`, and which `nth` it is of its kind for this `ref`. */
const tellGateway = (what, facts) => post({ port: NODE.gatewayPort }, { what, ...facts });

module.exports = { tellGateway };
