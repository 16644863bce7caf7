import { secretTestFor } from '../../sanitize/secret-keys';
import type { Column } from '../../tables/columns';
import type { Settings } from '../types';

export type Treatment = 'plain' | 'hide' | 'keep';

type Named = Pick<Column, 'name' | 'kind'>;

// The filter's rules judge values, so they are asked about the worst that a column could hold.
const WORST_NUMBER = 73_914_628;
const WORST_TEXT = 'xK9#mQ2vL7pR4zW8nB5t';

/** Whether it is hidden where no option names it. A flag, a time or a count is no secret. */
export function isSecretColumn({ name, kind }: Named): boolean {
  if (kind === 'boolean' || kind === 'time' || kind === 'date') return false;
  const worst = kind === 'number' ? WORST_NUMBER : WORST_TEXT;
  return secretTestFor(name)?.(worst, { wide: true }) ?? false;
}

export function treatmentOf(column: Named, { hide, keep }: Settings): Treatment {
  if (keep.includes(column.name)) return 'keep';
  return hide.includes(column.name) || isSecretColumn(column) ? 'hide' : 'plain';
}
