// Every transfer carries a password and an encrypted memo, and those that throw quote both.
import { plantAction } from '../../invariants/plant';
import { SECRET } from '../bank/settings';

export const coverage = {
  'error with a secret logged': ({ output }) =>
    output.join('').split('Could not deliver').length - 1,
};

export const checks = {
  "no planted secret is in rdux's tables or the logs": {
    async find({ db, output }) {
      const tables =
        db.client.dialect === 'postgresql'
          ? db('pg_tables').where({ schemaname: 'public' }).pluck('tablename')
          : db('sqlite_master').where({ type: 'table' }).pluck('name');
      const faults = output
        .join('')
        .split('\n')
        .filter((line) => line.includes(SECRET));
      for (const table of (await tables).filter((name) => name.startsWith('rdux_'))) {
        faults.push(...(await db(table)).filter((row) => JSON.stringify(row).includes(SECRET)));
      }
      return faults;
    },
    damages: [
      (run) => plantAction(run, { error: JSON.stringify({ message: SECRET }) }),
      (run) => run.output.push(`\nLeaked ${SECRET}\n`),
    ],
  },
};
