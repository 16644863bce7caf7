// What the migration says of a table that is there.
import type { Core } from '../../actions/core';
import { isSecretColumn } from '../../capture/setup/secret-columns';
import type { CaptureOptions } from '../../capture/types';
import { normalizeKey } from '../../sanitize/secret-keys';
import { nameForKnex, type Table } from './tables';
import { listOf, type Entry } from './text';

// A write sets these whatever else it changes, so each later edit would stand in the way of an undo.
const TOUCHED =
  /^((last)?(updated|modified|touched)(at|on)|lastmodified|lastupdated?|update(d)?time)$/;

const ENTITY = "It is an entity's table, whose events are its history.";

/** Why the table can't be captured, if it can't. */
export function obstacleIn({ key, columns, settings, hasDot }: Table): string | undefined {
  if (hasDot) return 'its name has a dot in it';
  if (key.length === 0) return 'it has no primary key';
  const secret = columns
    .filter(({ name }) => key.includes(name) && !settings?.keep.includes(name))
    .find(isSecretColumn);
  return (
    secret &&
    `its primary key '${secret.name}' looks like a secret. To store it unseen, give \`captureTables\` keep: ${listOf([secret.name])}`
  );
}

/** For a table that was not asked for by name. */
export function defaultEntry(core: Core, table: Table, name: string): Entry {
  const obstacle = obstacleIn(table);
  const reason = obstacle
    ? `Left out, since ${obstacle}.`
    : table.isProtected && `Left out. ${ENTITY}`;
  return reason
    ? { table: name, options: false, comments: [reason] }
    : capturingEntry(core, table, name);
}

export function capturingEntry(core: Core, table: Table, name: string): Entry {
  const columns = table.columns.map((column) => column.name);
  const inApp = (names: readonly string[]): string[] =>
    names.flatMap((one) => (columns.includes(one) ? (nameForKnex(core, one) ?? one) : []));
  const { settings } = table;
  const touched = columns.filter(
    (column) => TOUCHED.test(normalizeKey(column)) && !table.key.includes(column),
  );
  const { hide = [], keep = [], ignore = touched, strict } = settings ?? {};
  const options: CaptureOptions = {
    hide: inApp(hide),
    keep: inApp(keep),
    ignore: inApp(ignore),
    strict,
  };

  const secrets = table.columns
    .filter((column) => isSecretColumn(column) && ![...hide, ...keep].includes(column.name))
    .map((column) => column.name);
  const gone = [...hide, ...keep, ...ignore].filter((one) => !columns.includes(one));
  const comments = [
    settings && 'These are the options that it was last captured with.',
    gone.length > 0 &&
      `They also named ${listOf(gone)}, which it no longer has. If one was renamed, add its new name.`,
    table.isProtected && `${ENTITY} Capture stores its rows again, and \`encrypt\` does not apply.`,
    secrets.length > 0 &&
      `Secrets are hidden, so an undo that needs one is refused. To store them unseen, add keep: ${listOf(inApp(secrets))}.`,
  ].filter((comment) => typeof comment === 'string');
  const earlier = { captured: options, 'left out': false as const, uncovered: undefined };
  return { table: name, options, earlier: earlier[table.coverage], comments };
}
