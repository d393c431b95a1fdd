import { createInterface } from 'node:readline';
import { buffer } from 'node:stream/consumers';
import { printable } from '../../../../core/src/internal.js';
import { toJson } from '../../../admin/src/internal.js';

const PROGRESS_EVERY_MS = { terminal: 100, log: 5000 };

const withoutPasswords = (text: string): string =>
  text.replace(/(\/\/[^\s:/]*):.*@/g, '$1:***@').replace(/(password=|session_token:)[^&\s]*/gi, '$1***');

export type Streams = Pick<NodeJS.Process, 'stdin' | 'stdout' | 'stderr'>;

/**
 * Everything that a command prints goes through here. Results go to stdout, and notes and progress to stderr. Control
 * characters are escaped in both, and passwords are hidden in notes.
 */
export class Terminal {
  /** True once the reader of stdout has closed it, as `head` does. */
  closed = false;
  private progressAt = -Infinity;
  private progressShown = false;

  constructor(private readonly streams: Streams) {
    // `write` handles a failed write, but an 'error' event with no listener would also end the process.
    for (const stream of [streams.stdout, streams.stderr]) stream.on('error', () => undefined);
  }

  get interactive(): boolean {
    return this.streams.stdin.isTTY && this.streams.stderr.isTTY;
  }

  print(lines: readonly string[]): Promise<void> {
    return this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  /** The output stays valid JSON: `printable` only finds characters inside strings, and escapes them as JSON does. */
  json(value: unknown): Promise<void> {
    return this.print(toJson(value, 2).split('\n'));
  }

  note(line: string): void {
    this.endProgress();
    this.streams.stderr.write(`${printable(withoutPasswords(line))}\n`);
  }

  /** Shows progress. On a terminal it rewrites one line, and otherwise it prints a line every few seconds. */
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

  /** Reads standard input to its end. */
  input(): Promise<Buffer> {
    return buffer(this.streams.stdin);
  }

  /** Asks a question, and resolves to true only for "y" or "yes". */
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

  /**
   * Resolves once the text has been written, so that a slow reader slows the command down and does not fill its memory.
   */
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
