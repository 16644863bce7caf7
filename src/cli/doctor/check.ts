import type { Engine } from '../../runtime/engine';
import type { Project } from '../project';

export interface Finding {
  /** A hint is worth knowing, and no fault. */
  level: 'problem' | 'hint';
  message: string;
  remedy: string;
}

/** What a check looks at. */
export interface Subject {
  engine: Engine;
  /** Undefined where the knexfile could not be read. */
  project: Project | undefined;
  /** The runtime is the app's own, so what it has not registered is unknown to the app. */
  hasDefinitions: boolean;
}

export type Check = (subject: Subject) => Promise<Finding[]>;

export function problem(message: string, remedy: string): Finding {
  return { level: 'problem', message, remedy };
}

export function hint(message: string, remedy: string): Finding {
  return { level: 'hint', message, remedy };
}

export const START_WORKER = 'Start a worker that registers it: `npx rdux work <module>`.';

/** A name as one word for a shell, so that a remedy can be pasted. */
export function shellWord(name: string): string {
  return /^\w[\w.-]*$/.test(name) ? name : `'${name.replaceAll("'", `'\\''`)}'`;
}
