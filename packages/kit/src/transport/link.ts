import type { Socket } from 'node:net';
import { DestinationUnavailableError } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';

/**
 * Tracks whether one connection to a broker is still usable. Every request goes through `call`, which has a timeout and
 * fails as an outage when the connection is lost.
 *
 * A lost link is never reopened: the transport makes a new connection and a new link. A driver's own reconnecting is
 * not used, because it would send old requests late.
 */
export class Link {
  /** Resolves to `failure` when the connection is lost. */
  readonly ended: Promise<Error>;
  /** Why the connection was lost. Undefined while it is usable. */
  failure: Error | undefined;
  private readonly lossListeners = new Set<(failure: Error) => void>();

  /** `broker` names the broker in errors, as in "Redis at host:6379". */
  constructor(
    private readonly broker: string,
    private readonly timeoutMs: number,
  ) {
    this.ended = new Promise((resolve) => this.lossListeners.add(resolve));
  }

  /** Calls `release` when the connection is lost, or at once if it has been lost already. */
  onLoss(release: () => void): void {
    if (this.failure) release();
    else this.lossListeners.add(release);
  }

  /**
   * Makes an outage error, and leaves the connection open. It keeps only the text of `why`, because drivers put
   * payloads and passwords in the other properties of their errors.
   */
  unavailable(why: unknown): Error {
    return new DestinationUnavailableError(`${this.broker} is unavailable: ${errorLine(why)}`);
  }

  /** Ends the link with an outage. If it has ended already, the earlier failure stays. Returns the failure. */
  lose(why: unknown): Error {
    return this.failure ?? this.end(this.unavailable(why));
  }

  /** Like `lose`, but with the given error, which need not be an outage. */
  end(failure: Error): Error {
    if (this.failure) return this.failure;
    this.failure = failure;
    for (const listener of this.lossListeners) listener(failure);
    this.lossListeners.clear();
    return failure;
  }

  /**
   * Runs one request, unless the connection is lost. If it times out, the link ends. `blockMs` is added to the timeout,
   * for a request that asks the broker to wait.
   */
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

/**
 * Closes a socket at once, with a TCP reset where that is possible. A reset discards the data that the kernel has not
 * sent yet, which it would keep trying to deliver after a normal close.
 */
export function dropSocket(socket: Socket): void {
  socket.on('error', () => undefined);
  if (socket.destroyed || socket.connecting || socket.writableEnded || 'encrypted' in socket) socket.destroy();
  else socket.resetAndDestroy();
}
