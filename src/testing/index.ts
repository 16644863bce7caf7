export { assertEmitted, assertPerformed, assertReactors, assertRefused } from './assertions';
export { runJobs } from './run-jobs';
export { createTestRuntime, type TestRuntimeOptions } from './test-runtime';
