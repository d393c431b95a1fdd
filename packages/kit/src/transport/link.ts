import type { Socket } from 'node:net';
import { DestinationUnavailableError } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';

/**
 * The life of one connection to a broker, which is never reopened: a driver's own reconnecting would send old
 * requests late. Every wait on it is bounded, and ends as an outage when the connection is lost.
 */
export class Link {
  /** Resolves to why it was lost. */
  readonly ended: Promise<Error>;
  failure: Error | undefined;
  private readonly lossListeners = new Set<(failure: Error) => void>();

  /** `broker` names it in errors, as in "Redis at host:6379". */
  constructor(
    private readonly broker: string,
    private readonly timeoutMs: number,
  ) {
    this.ended = new Promise((resolve) => this.lossListeners.add(resolve));
  }

  /** Calls `release` when it is lost, or now if it is. */
  onLoss(release: () => void): void {
    if (this.failure) release();
    else this.lossListeners.add(release);
  }

  /** Holds only the text of `why`: drivers put payloads and passwords in their errors' other properties. */
  unavailable(why: unknown): Error {
    return new DestinationUnavailableError(`${this.broker} is unavailable: ${errorLine(why)}`);
  }

  /** Gives the connection up. Returns the error of its first loss. */
  lose(why: unknown): Error {
    return this.failure ?? this.end(this.unavailable(why));
  }

  /** The same, for a failure that is no outage. */
  end(failure: Error): Error {
    if (this.failure) return this.failure;
    this.failure = failure;
    for (const listener of this.lossListeners) listener(failure);
    this.lossListeners.clear();
    return failure;
  }

  /** Starts `work` unless the connection is lost. `blockMs` is how long the broker was asked to wait. */
  call<Result>(work: () => Promise<Result>, blockMs = 0): Promise<Result> {
    if (this.failure) return Promise.reject(this.failure);
    const timer = setTimeout(
      () => this.lose(`it did not answer within ${this.timeoutMs} ms.`),
      this.timeoutMs + blockMs,
    );
    let listener: (failure: Error) => void;
    return new Promise<Result>((resolve, reject) => {
      this.lossListeners.add((listener = reject));
      work().then(resolve, reject);
    }).finally(() => {
      clearTimeout(timer);
      this.lossListeners.delete(listener);
    });
  }
}

/** A reset also discards what the kernel has not sent, which it would go on trying to deliver after a close. */
export function dropSocket(socket: Socket): void {
  socket.on('error', () => undefined);
  if (socket.destroyed || socket.connecting || socket.writableEnded || 'encrypted' in socket) socket.destroy();
  else socket.resetAndDestroy();
}
