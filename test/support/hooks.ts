import { createThrowaway, dropThrowaway, targets } from './databases';
import { browser, postgresServer, postgresTools, redis, redisServer } from './services';

const leftOut = [
  !postgresServer && 'PostgreSQL (set TEST_DATABASE_URL, or start a local server)',
  !postgresTools && 'PostgreSQL restarts (initdb was not found)',
  !redis && 'BullMQ (set TEST_REDIS_URL, or start a local Redis)',
  !redisServer && 'Redis outages (redis-server is not on PATH)',
  !browser && 'the browser test (set CHROMIUM, or put chromium on PATH)',
].filter(Boolean);

export async function mochaGlobalSetup() {
  if (process.env.TEST_REQUIRE_ALL && leftOut.length > 0) {
    throw new Error(`TEST_REQUIRE_ALL is set, but these can't run: ${leftOut.join('; ')}.`);
  }
  await createThrowaway();
}

export async function mochaGlobalTeardown() {
  await dropThrowaway();
  console.log(`Ran on ${targets.map(({ name }) => name).join(', ')}.`);
  for (const what of leftOut) console.log(`Left out: ${what}.`);
}
