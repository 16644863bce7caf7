import { createRequire } from 'node:module';
import { createRdux } from 'rdux';

const { knex, module, options } = JSON.parse(process.argv[2]);
const exported = createRequire(__filename)(module);
const silent = { info() {}, warn() {}, error() {} };
const runtime = createRdux({ knex, logger: silent, register: exported.definitions, ...options });

const methods = {
  ...runtime,
  ready: () => runtime.actions.find({ limit: 1 }),
  work: (options) => void runtime.work(options),
};

process.on('message', async ({ id, method, args }) => {
  const given = args.map((arg) =>
    typeof arg === 'string' && arg.startsWith('@') ? exported[arg.slice(1)] : arg,
  );
  try {
    const value = await (methods[method]
      ? methods[method](...given)
      : exported[method](runtime, ...given));
    process.send({ id, value });
  } catch (error) {
    process.send({ id, error: { message: error.message, code: error.code } });
  }
});
process.on('disconnect', () => process.exit());
