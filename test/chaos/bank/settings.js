const { CHAOS_NODE = '{}' } = process.env;

module.exports = {
  LEASE_MS: 1000,
  SECRET: 'PLANTED-SECRET',
  /** What the run has told this process: `knex`, `gatewayPort`, `role` and `tuned`. */
  NODE: JSON.parse(CHAOS_NODE),
};
