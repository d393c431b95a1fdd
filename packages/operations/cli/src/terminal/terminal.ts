import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { printable } from '../../../../core/src/internal.js';
import { toJson } from '../../../admin/src/internal.js';

const PROGRESS_EVERY_MS = { terminal: 100, log: 5000 };

const withoutPasswords = (text: string): string =>
  text.replace(/(\/\/[^\s:/]*):.*@/g, '$1:***@').replace(/(password=)[^&\s]*/gi, '$1***');

export type Streams = Pick<NodeJS.Process, 'stdin' | 'stdout' | 'stderr'>;

/** The one way out for all that a command prints. Results go to stdout and the rest to stderr, both made harmless. */
export class Terminal {
  /** Whoever read stdout has gone, as `head` does. */
  closed = false;
  private progressAt = -Infinity;
  private progressShown = false;

  constructor(private readonly streams: Streams) {
    // A failed write is dealt with where it was made, but without a listener it would also end the process.
    for (const stream of [streams.stdout, streams.stderr]) stream.on('error', () => undefined);
  }

  get interactive(): boolean {
    return this.streams.stdin.isTTY && this.streams.stderr.isTTY;
  }

  print(lines: readonly string[]): Promise<void> {
    return this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  /** What `printable` escapes can only be inside a string, where its escapes are JSON's own. */
  json(value: unknown): Promise<void> {
    return this.print(toJson(value, 2).split('\n'));
  }

  note(line: string): void {
    this.endProgress();
    this.streams.stderr.write(`${printable(withoutPasswords(line))}\n`);
  }

  /** One line that a terminal rewrites, and a log gets now and then. */
  progress(line: string): void {
    const { isTTY } = this.streams.stderr;
    if (performance.now() - this.progressAt < PROGRESS_EVERY_MS[isTTY ? 'terminal' : 'log']) return;
    this.progressAt = performance.now();
    this.note(line);
    this.progressShown = isTTY;
  }

  endProgress(): void {
    if (this.progressShown) this.streams.stderr.write('\x1b[A\x1b[2K');
    this.progressShown = false;
  }

  /** All of standard input. */
  input(): Promise<Buffer> {
    return buffer(this.streams.stdin);
  }

  /** Only a plain yes is one. */
  confirm(question: string): Promise<boolean> {
    const reader = createInterface({ input: this.streams.stdin, output: this.streams.stderr });
    return new Promise((resolve) => {
      reader.once('close', () => resolve(false));
      reader.question(`${printable(question)} [y/N] `, (answer) => {
        resolve(/^y(es)?$/i.test(answer.trim()));
        reader.close();
      });
    });
  }

  /** Resolves once the text has left, so that a slow reader slows the command rather than fills its memory. */
  private write(text: string): Promise<void> {
    if (this.closed || text === '') return Promise.resolve();
    this.endProgress();
    return new Promise((resolve, reject) => {
      this.streams.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
        this.closed = error?.code === 'EPIPE' || error?.code === 'ECONNRESET';
        if (error && !this.closed) reject(error);
        else resolve();
      });
    });
  }
}
