import type { BatchOptions } from '../message/batch.js';
import type { StoredMessage } from '../message/records.js';
import type { Outcome } from '../store/requests.js';
import type { ReportedHandler } from '../telemetry/replica-report.js';
import type { Lease } from './leasing/lease.js';
import type { Worker } from './running/worker.js';
import type { Recipient } from './scheduling/recipient.js';

/** The step in which an outbox and an inbox differ: what is done with a claimed message. */
export interface Delivery {
  /** Whether the destination, or some of its routes, is in an outage. An inbox reports its handlers by name instead. */
  readonly unavailable: boolean;
  /** The retry limit that the store applies to a message that keeps killing its process. */
  readonly maxRetries: number;
  /** If given, replaces the box's setting for this queue. */
  readonly deadLettersHoldKey?: boolean;
  /** An inbox's handlers, for the heartbeat. */
  handlers?(): readonly ReportedHandler[];
  /** Everything that the queue's messages are delivered to. There is at least one. */
  recipients(): readonly Recipient[];
  /**
   * The recipients that a message goes to next, in order, without those that an outage has paused. If there are none,
   * the message is given back.
   */
  recipientsOf(message: StoredMessage): readonly Recipient[];
  /** Polling or a flush begins. */
  begin?(): void;
  /** The box is closing, and has drained. */
  close?(): unknown;
  /** May replace a claim's messages before any is delivered. */
  prepare?(lease: Lease, messages: readonly StoredMessage[]): Promise<readonly StoredMessage[]>;
  /** Messages that get the same object may share a call of `deliver`; undefined means alone. */
  batchingOf(message: StoredMessage): Required<BatchOptions> | undefined;
  /** Resolves to an outcome for each message, in order. If it throws, the first recipient is in an outage. */
  deliver(lease: Lease, messages: readonly StoredMessage[], worker: Worker): Promise<readonly Outcome[]>;
}

export type MakeDelivery = () => Delivery | Promise<Delivery>;
