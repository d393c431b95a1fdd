import { StoreUnavailableError } from '../../../core/src/index.js';
import { within } from '../../../core/src/internal.js';

const TIMEOUT_MS = 5000;
/** An answer lasts this many times as long as it took, so a costly page keeps the store busy a fiftieth of the time. */
const REST_FACTOR = 50;
const MAX_REST_INTERVALS = 8;

interface Read {
  readonly answer: Promise<unknown>;
  expiresAt: number;
}

/** Gives everyone who asks the same thing the same answer, so that the store's load does not grow with open tabs. */
export class SharedReads {
  private readonly reads = new Map<string, Read>();

  constructor(private readonly intervalMs: number) {}

  /** A read that hangs stays the only one of its question, so none pile up while the store is away. */
  read<Answer>(question: readonly unknown[], ask: () => Promise<Answer>): Promise<Answer> {
    for (const [key, { expiresAt }] of this.reads) if (expiresAt <= performance.now()) this.reads.delete(key);
    const key = JSON.stringify(question);
    const read = this.reads.get(key) ?? this.begin(ask);
    this.reads.set(key, read);
    return within(TIMEOUT_MS, read.answer as Promise<Answer>, () => {
      throw new StoreUnavailableError(`No answer came within ${TIMEOUT_MS / 1000} s.`);
    });
  }

  /** After a change, whoever made it must see it. */
  forget(): void {
    this.reads.clear();
  }

  private begin(ask: () => Promise<unknown>): Read {
    const startedAt = performance.now();
    const read: Read = { answer: ask(), expiresAt: Infinity };
    const keepFor = (ms: number): void => {
      read.expiresAt =
        performance.now() + Math.max(this.intervalMs, Math.min(ms, MAX_REST_INTERVALS * this.intervalMs));
    };
    read.answer.then(
      () => keepFor((performance.now() - startedAt) * REST_FACTOR),
      () => keepFor(0),
    );
    return read;
  }
}
