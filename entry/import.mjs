// `import` and `require` share one copy of the code, so they share its transactions too.
import api from '../dist/src/index.js';

export const {
  RduxError,
  createRdux,
  defineAction,
  defineConsumer,
  defineEntity,
  defineEvent,
  defineProcess,
  defineQuery,
  defineReactor,
  fail,
  ok,
  rdux,
} = api;
export default rdux;
