import { isPlainObject, refuseUnknown, requireArgument } from '../../validation';
import type { Column } from '../../tables/columns';
import type { CaptureOptions, Settings, TableState } from '../types';
import { isSecretColumn } from './secret-columns';

const LISTS = ['hide', 'keep', 'ignore'] as const;

/** Checks their form. `mapName` gives a column's name in the database. */
export function settingsOf(
  table: string,
  options: unknown,
  mapName: (name: string) => string,
): Settings {
  requireArgument(
    isPlainObject(options),
    `Can't capture '${table}': give it options, such as {}, or false to leave it out.`,
  );
  refuseUnknown(options, [...LISTS, 'strict'], 'captureTables');
  const { strict = false } = options as CaptureOptions;
  requireArgument(
    typeof strict === 'boolean',
    `Can't capture '${table}': \`strict\` must be true or false.`,
  );
  const listOf = (option: (typeof LISTS)[number]): string[] => {
    const { [option]: list = [] } = options;
    requireArgument(
      Array.isArray(list) && [...(list as unknown[])].every((one) => typeof one === 'string'),
      `Can't capture '${table}': \`${option}\` must be an array of columns' names.`,
    );
    return [...new Set((list as string[]).map(mapName))];
  };
  return { hide: listOf('hide'), keep: listOf('keep'), ignore: listOf('ignore'), strict };
}

/** Checks them against the table. */
export function checkSettings(table: TableState, columns: Column[], settings: Settings): void {
  const need = (holds: boolean, reason: string): void =>
    requireArgument(holds, `Can't capture '${table.name}': ${reason}`);
  const { hide, keep, ignore } = settings;

  need(table.key.length > 0, 'it has no primary key. Add one, or leave the table out with false.');
  for (const option of LISTS) {
    for (const name of settings[option]) {
      const exists = columns.some((column) => column.name === name);
      need(exists, `it has no column '${name}', which \`${option}\` names.`);
    }
  }
  for (const name of hide)
    need(!keep.includes(name), `'${name}' is in both \`hide\` and \`keep\`.`);

  for (const column of columns.filter(({ name }) => table.key.includes(name))) {
    const { name } = column;
    const subject = `'${name}' is in its primary key, which every change stores,`;
    need(!hide.includes(name), `${subject} so it can't be hidden.`);
    need(!ignore.includes(name), `${subject} so it can't be ignored.`);
    need(
      keep.includes(name) || !isSecretColumn(column),
      `${subject} and looks like a secret. Name it in \`keep\`, or leave the table out with false.`,
    );
  }
}
