import type { OutboxMessage, Publisher } from '../../core/src/index.js';
import { signalPublish } from '../../core/src/internal.js';

/** Which attempts `RecordingPublisher.fail` applies to. */
export interface FailureOptions {
  /** How many attempts fail. Default: all, until `recover()`. */
  readonly times?: number;
  /** Which messages fail. Default: all. */
  readonly when?: (message: OutboxMessage) => boolean;
}

interface Failure extends Pick<FailureOptions, 'when'> {
  readonly error: Error;
  left: number;
}

/** A publisher for tests. It records the messages that it is given, and can be told to fail. */
export class RecordingPublisher implements Publisher {
  private published: OutboxMessage[] = [];
  private attempted: OutboxMessage[] = [];
  private failures: Failure[] = [];

  /** The messages that were published, in order. */
  get messages(): readonly OutboxMessage[] {
    return [...this.published];
  }

  /** The message of every attempt, failed or not. */
  get attempts(): readonly OutboxMessage[] {
    return [...this.attempted];
  }

  /** Records the message, or throws what `fail` asked for. */
  publish(message: OutboxMessage): void {
    signalPublish();
    this.attempted.push(message);
    const failure = this.failures.find(({ left, when }) => left > 0 && (when?.(message) ?? true));
    if (failure) {
      failure.left--;
      throw failure.error;
    }
    this.published.push(message);
  }

  /**
   * Makes attempts throw `error`. Where several failures apply, the one that was asked for first is thrown.
   *
   * @example publisher.fail(new Error('Broker is busy'), { times: 2 })
   */
  fail(error: Error = new Error('The publisher was told to fail.'), options: FailureOptions = {}): void {
    this.failures.push({ error, when: options.when, left: options.times ?? Infinity });
  }

  /** Stops failing. */
  recover(): void {
    this.failures = [];
  }

  /** Clears the recorded messages and attempts, and stops failing. */
  reset(): void {
    this.published = [];
    this.attempted = [];
    this.recover();
  }
}
