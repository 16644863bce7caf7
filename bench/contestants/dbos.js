const { expectRows, insertTask, open, payloadFor } = require('../work');

async function workflowOf(DBOS, config, knex, steps, insert) {
  const workflow = DBOS.registerWorkflow(
    async (payload) => {
      for (let step = 0; step < steps; step++) await insert(payload);
    },
    { name: 'tasks' },
  );
  DBOS.setConfig({
    name: 'bench',
    systemDatabaseUrl: config.connection,
    systemDatabasePoolSize: 10,
    logLevel: 'error',
    runAdminServer: false,
    enableOTLP: false,
  });
  await DBOS.launch();
  return {
    step: (n) => workflow(payloadFor(n)),
    async verify(count) {
      await expectRows(knex('tasks'), count * steps);
      await expectRows(knex('dbos.workflow_status').where({ status: 'SUCCESS' }), count);
    },
  };
}

exports.transactions = async (config, { steps }) => {
  const { DBOS } = require('@dbos-inc/dbos-sdk');
  const { KnexDataSource } = require('@dbos-inc/knex-datasource');
  const knex = await open({ ...config, pool: { min: 0, max: 1 } });
  await KnexDataSource.initializeDBOSSchema(knex);
  const source = new KnexDataSource('app', config);
  const insert = source.registerTransaction(
    async (payload) => void (await insertTask(source.client, payload)),
    { name: 'insert' },
  );
  return workflowOf(DBOS, config, knex, steps, insert);
};

/** A weaker guarantee: a crash between the insert and its checkpoint repeats the insert. */
exports.plainSteps = async (config, { steps }) => {
  const { DBOS } = require('dbos-newest');
  const knex = await open(config);
  const insert = DBOS.registerStep(async (payload) => void (await insertTask(knex, payload)), {
    name: 'insert',
  });
  return workflowOf(DBOS, config, knex, steps, insert);
};
