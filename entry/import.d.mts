export * from '../dist/src/index.js';
export { rdux as default } from '../dist/src/index.js';
