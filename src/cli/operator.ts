import type { Meta } from '../record';

/** Who changed something from the command line, and why. */
export function operatorMeta(reason: string | undefined): Meta {
  return { via: 'command line', systemUser: process.env.USER ?? process.getuid?.(), reason };
}
