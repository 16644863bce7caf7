import { RduxError } from '../errors';
import { storableText } from '../sanitize/json-copy';
import { normalizeKey } from '../sanitize/secret-keys';

const NAME_LENGTH = 200;

export function requireName(name: unknown, subject: string): asserts name is string {
  if (
    typeof name === 'string' &&
    name !== '' &&
    name === storableText(name.slice(0, NAME_LENGTH))
  ) {
    return;
  }
  throw new RduxError(
    'INVALID_DEFINITION',
    `${subject} needs a \`name\`: text of 1 to ${NAME_LENGTH} characters.`,
  );
}

export function requireDefinition(holds: unknown, name: string, rule: string): asserts holds {
  if (!holds) throw new RduxError('INVALID_DEFINITION', `In '${name}', ${rule}.`);
}

export function requireDown(down: unknown, name: string): void {
  const isValid = !down || down === 'auto' || typeof down === 'function';
  requireDefinition(isValid, name, "`down` must be a function, or 'auto'");
}

/** The definitions of one kind, by the name under which their records are stored. */
export class Registry<Definition extends { name: string }> {
  private readonly byName = new Map<string, Definition>();

  constructor(private readonly kind: string) {}

  /** False where the definition was known already. */
  add(definition: Definition): boolean {
    const known = this.byName.get(definition.name);
    if (known === definition) return false;
    if (known) {
      throw new RduxError(
        'DUPLICATE_NAME',
        `More than one ${this.kind} is named '${definition.name}'. Define it once, or rename one.`,
      );
    }
    this.byName.set(definition.name, definition);
    return true;
  }

  has(definition: unknown): definition is Definition {
    return (
      this.byName.get((definition as Definition | undefined)?.name ?? '') === (definition ?? 0)
    );
  }

  find(name: string): Definition | undefined {
    return this.byName.get(name);
  }

  get(name: string): Definition {
    const definition = this.byName.get(name);
    if (definition) return definition;
    throw new RduxError(
      'NOT_REGISTERED',
      `The ${this.kind} '${name}' is not known to this process. List it in \`register\`.`,
    );
  }

  all(): Definition[] {
    return [...this.byName.values()];
  }
}

/** A definition may carry members of its own, but not one that looks like a setting gone wrong. */
export function refuseMisspelt(definition: { name: string }, settings: string): void {
  const stem = (key: string): string => normalizeKey(key).replace(/(s|e?d|e|ion|al)$/, '');
  const known = settings.split(' ');
  for (const key of Object.keys(definition)) {
    const meant = known.includes(key)
      ? undefined
      : known.find((one) => stem(one) === stem(key) || normalizeKey(one) === stem(key));
    requireDefinition(
      !meant || meant in definition,
      definition.name,
      `\`${key}\` should be \`${meant ?? ''}\``,
    );
  }
}
