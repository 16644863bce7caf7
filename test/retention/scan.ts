import { expect } from 'chai';
import { placeOf } from '../../src/actions/table';
import { placeIn } from '../../src/processes/table';
import { Keyring } from '../../src/sanitize/keyring';
import { times } from '../support/helpers';

const placesOf = (row) => [
  `the data of event ${row.id}`,
  ...['payload', 'down payload', 'notes', 'value'].map((field) => placeOf(field, row.id)),
  ...[undefined, ...times(5, (step) => step)].map((step) => placeIn(row, step)),
];

function decrypted(text, row, keys) {
  const keyring = new Keyring(keys);
  const sealed = new RegExp(`(${keys.map(({ id }) => id).join('|')}):[\\w+/=]{38,}`, 'g');
  return text.replace(sealed, (found) => {
    for (const place of placesOf(row)) {
      try {
        return JSON.stringify(keyring.open(found, place));
      } catch {
        // It belongs to another place.
      }
    }
    return expect.fail(`The scan can't open a value of ${row.id}: ${text}`);
  });
}

/** The columns of rdux's tables in which `pattern` is found, with all that is encrypted opened. */
export async function columnsWith(pattern, knex, keys = []) {
  const tables = await (knex.client.dialect === 'postgresql'
    ? knex('pg_tables').where({ schemaname: 'public' }).pluck('tablename')
    : knex('sqlite_master').where({ type: 'table' }).pluck('name'));
  const found = new Set();
  for (const table of tables.filter((name) => name.startsWith('rdux_'))) {
    for (const row of await knex(table)) {
      for (const [column, value] of Object.entries(row)) {
        const text = JSON.stringify(value);
        // A signature looks like sealed text, and is none.
        const mayBeSealed = keys.length > 0 && column !== 'fingerprint';
        if (pattern.test(mayBeSealed ? decrypted(text, row, keys) : text))
          found.add(`${table.slice('rdux_'.length)}.${column}`);
      }
    }
  }
  return [...found].sort();
}
