import type { Observable } from 'rxjs';
import type { Failures } from '../message/batch.js';
import type { NewMessage, StoredMessage } from '../message/records.js';
import type { BoxStats } from '../store/operator-requests.js';
import type { Repeat } from '../store/requests.js';
import type { BoxEvent } from './events.js';
import type { PollingStatus } from './status.js';

declare const TELEMETRY: unique symbol;

/** What the `telemetry` option takes: the result of `openTelemetry()` or `prometheus()`. */
export interface Telemetry {
  /** Exists only for the compiler, so that no other object is accepted as a `Telemetry`. */
  readonly [TELEMETRY]: true;
  /**
   * @internal Called once for each box, when it is first used. `metadataBytes` is the box's limit on the size of
   * metadata.
   */
  attach(box: WatchedBox, metadataBytes: number): BoxObserver;
}

/** Gives an integration the `Telemetry` type, whose brand exists only at compile time. */
export function telemetryOf(integration: { attach(box: WatchedBox, metadataBytes: number): BoxObserver }): Telemetry {
  return integration as Telemetry;
}

/** What a telemetry integration may read of a box. */
export interface WatchedBox {
  readonly kind: 'outbox' | 'inbox';
  readonly name: string;
  /** Completes when the box has closed. */
  readonly events$: Observable<BoxEvent>;
  pollingStatus(): PollingStatus;
  stats(options: { readonly cap: number }): Promise<BoxStats>;
  paused(): Promise<string[]>;
}

/** Calls `work` synchronously, in an async context that the integration chooses, such as that of a span. */
export type ContextRunner = (work: () => void) => void;

/** Represents one write or attempt while it is watched. When that ends, either `end` or `fail` is called, once. */
export interface Scope<Result> {
  readonly enter?: ContextRunner;
  end(result: Result): void;
  fail(error: unknown): void;
}

export interface WriteResult {
  readonly written: number;
  readonly repeats: readonly Repeat[];
}

export interface WriteScope extends Scope<WriteResult> {
  /** The messages to store instead of the given ones, such as copies with trace headers. */
  readonly messages?: readonly NewMessage[];
}

/** One call of a publisher or handler. */
export interface WatchedAttempt {
  readonly messages: readonly StoredMessage[];
  readonly handler: string | undefined;
  /** The number of this attempt, counting from 1. For a batch, it is the highest among the messages. */
  readonly attempt: number;
}

export type { Failures };

/** Watches the writes and attempts of one box. If it throws, the error is logged and messages are not affected. */
export interface BoxObserver {
  write(messages: readonly NewMessage[]): WriteScope;
  attempt(attempt: WatchedAttempt): Scope<Failures>;
}
