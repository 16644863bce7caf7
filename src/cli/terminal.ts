import { once } from 'node:events';

/** Stored text could otherwise move the cursor, or forge a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Waits for a slow reader, so that memory stays flat. */
export async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

export function writeJson(record: object): Promise<void> {
  return write(`${JSON.stringify(record, null, 2)}\n`);
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : plural}`;
}

const ECHO_MS = 500;

export function untilSignalled(): Promise<string> {
  return new Promise((resolve) => {
    const stop = (signal: string): void => {
      resolve(signal);
      // A second signal ends the process at once, unless it is just npm passing on the first.
      setTimeout(() => process.off('SIGINT', stop).off('SIGTERM', stop), ECHO_MS).unref();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}

const BAR_WIDTH = 30;
const REDRAW_MS = 100;

/** Draws a bar on standard error while `task` runs, if that is a terminal. */
export async function withProgress<T>(
  label: string,
  total: (() => Promise<number>) | undefined,
  task: (report: (done: number) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY) return task(() => undefined);
  let [all, done, frame, drawnAt] = [0, 0, 0, 0];
  const draw = (): void => {
    drawnAt = performance.now();
    const bar = all
      ? '█'.repeat(Math.round(Math.min(done / all, 1) * BAR_WIDTH))
      : '███'.padStart((frame++ % (BAR_WIDTH - 2)) + 3, '░');
    stderr.write(`\r${label} ${bar.padEnd(BAR_WIDTH, '░')} ${done || ''}${all ? `/${all}` : ''}`);
  };
  const timer = setInterval(draw, REDRAW_MS);
  try {
    all = (await total?.()) ?? 0;
    return await task((count) => {
      done = count;
      // A synchronous driver never lets the timer run.
      if (performance.now() - drawnAt > REDRAW_MS) draw();
    });
  } finally {
    clearInterval(timer);
    stderr.write('\r\x1b[K');
  }
}
