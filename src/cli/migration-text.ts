import { importLine, type Style } from './project';

/** A migration's file, from the bodies of its functions and what they take from `rdux/migrations`. */
export function migrationText(
  style: Style,
  imports: string,
  bodies: { up: string; down: string },
): string {
  const exported = (name: 'up' | 'down'): string => {
    const body = `{\n${bodies[name]}\n}`;
    if (style.typescript) return `export async function ${name}(knex: Knex): Promise<void> ${body}`;
    return style.esm
      ? `export async function ${name}(knex) ${body}`
      : `exports.${name} = async function (knex) ${body};`;
  };
  const types = style.typescript ? "import type { Knex } from 'knex';\n" : '';
  return `${types}${importLine(style, imports, 'rdux/migrations')}\n\n${exported('up')}\n\n${exported('down')}\n`;
}
