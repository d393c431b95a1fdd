import type { BatchOptions } from '../message/batch.js';
import type { StoredMessage } from '../message/records.js';
import type { Outcome, TypeFilter } from '../store/requests.js';
import type { ReportedHandler } from '../telemetry/replica-report.js';
import type { Lease } from './leasing/lease.js';

/** An outcome, or word that nothing can get through for now. */
export type Verdict = Outcome | { readonly kind: 'outage'; readonly seq: number; readonly error: unknown };

/** The step in which an outbox and an inbox differ: what is done with a claimed message. */
export interface Delivery {
  /** Whether some of the destination's routes are unavailable. */
  readonly partialOutage?: { readonly active: boolean };
  /** An inbox's handlers, for the heartbeat. */
  handlers?(): readonly ReportedHandler[];
  /** The event types to claim; undefined for all. */
  types(): readonly TypeFilter[] | undefined;
  /** The time until `types` gives back one that it is leaving out. */
  resumesInMs?(): number;
  /** Polling or a flush begins. */
  begin(): void;
  /** The box is closing, and has drained. */
  close?(): unknown;
  /** May replace a claim's messages before any is delivered. */
  prepare?(lease: Lease, messages: readonly StoredMessage[]): Promise<readonly StoredMessage[]>;
  /** Messages that get the same object may share a call of `deliver`; undefined means alone. */
  batchingOf(message: StoredMessage): Required<BatchOptions> | undefined;
  /** A verdict for each message, in order. */
  deliver(lease: Lease, messages: readonly StoredMessage[]): Promise<readonly Verdict[]>;
}

export type MakeDelivery = () => Delivery | Promise<Delivery>;
