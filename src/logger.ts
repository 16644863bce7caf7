/** Anything with these three methods: `console`, pino, winston. */
export interface Logger {
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export class Log implements Logger {
  private readonly warned = new Set<string>();

  constructor(private readonly target: Logger) {}

  info(message: string): void {
    this.target.info(`rdux: ${message}`);
  }

  warn(message: string): void {
    this.target.warn(`rdux: ${message}`);
  }

  error(message: string): void {
    this.target.error(`rdux: ${message}`);
  }

  warnOnce(message: string): void {
    if (this.warned.has(message)) return;
    this.warned.add(message);
    this.warn(message);
  }
}
