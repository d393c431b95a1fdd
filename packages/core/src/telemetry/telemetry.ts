import type { Observable } from 'rxjs';
import type { Failures } from '../message/batch.js';
import type { NewMessage, StoredMessage } from '../message/records.js';
import type { BoxStats, Repeat } from '../store/requests.js';
import type { BoxEvent } from './events.js';
import type { PollingStatus } from './status.js';

declare const TELEMETRY: unique symbol;

/** What the `telemetry` option takes: the result of `openTelemetry()` or `prometheus()`. */
export interface Telemetry {
  /** Only in the type, so that nothing else passes for one. */
  readonly [TELEMETRY]: true;
  /** @internal Called once for each box, when it is first used. `metadataBytes` is the box's limit. */
  attach(box: WatchedBox, metadataBytes: number): Probe;
}

/** Gives an integration the `Telemetry` type, whose brand exists only at compile time. */
export function telemetryOf(integration: { attach(box: WatchedBox, metadataBytes: number): Probe }): Telemetry {
  return integration as Telemetry;
}

export interface WatchedBox {
  readonly kind: 'outbox' | 'inbox';
  readonly name: string;
  /** Completes when the box has closed. */
  readonly events$: Observable<BoxEvent>;
  pollingStatus(): PollingStatus;
  stats(options: { readonly cap: number }): Promise<BoxStats>;
  paused(): Promise<string[]>;
}

/** Calls `work` at once, in some async context. */
export type Enter = (work: () => void) => void;

/** One operation that is being watched. Exactly one of `end` and `fail` follows. */
export interface Scope<Result> {
  readonly enter?: Enter;
  end(result: Result): void;
  fail(error: unknown): void;
}

export interface WriteResult {
  readonly written: number;
  readonly repeats: readonly Repeat[];
}

export interface WriteScope extends Scope<WriteResult> {
  /** What to store in place of the messages that were given. */
  readonly messages?: readonly NewMessage[];
}

/** One call of a publisher or handler. */
export interface WatchedAttempt {
  readonly messages: readonly StoredMessage[];
  readonly handler: string | undefined;
  /** From 1. For a batch, the highest among its messages. */
  readonly attempt: number;
}

export type { Failures };

/** Watches one box. Whatever it throws is logged, and changes nothing else. */
export interface Probe {
  write(messages: readonly NewMessage[]): WriteScope;
  attempt(attempt: WatchedAttempt): Scope<Failures>;
}
