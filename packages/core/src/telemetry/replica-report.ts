// What a heartbeat carries, as JSON. Other releases read it, so fields may be added but never changed.
import type { Box, TypeFilter } from '../store/requests.js';
import type { OutcomeCounts } from './tally.js';

export const HEARTBEAT_INTERVAL_MS = 10_000;

/** The settings of a box that decide what is kept, which a tool must respect as the app does. */
export interface RecordedSettings {
  /** How long a dead replica keeps its messages. */
  readonly leaseSeconds: number;
  /** For messages that have none of their own. */
  readonly maxRetries: number;
  /** When false, later messages of a key pass its dead letter. */
  readonly deadLettersHoldKey: boolean;
  /** How long history and dead letters are kept. Null keeps dead letters for good. */
  readonly retention: Readonly<{ historySeconds: number; deadLettersSeconds: number | null }>;
}

/** What one replica does for one destination. */
export interface ReplicaWork {
  /** Always `default` in an inbox. */
  readonly destination: string;
  /** `standby` means that another replica is the single active consumer. */
  readonly state: 'active' | 'paused' | 'standby' | 'unavailable';
  /** The event types that it claims; null for all. */
  readonly types: readonly TypeFilter[] | null;
  /** Outcomes since the replica began. */
  readonly totals: OutcomeCounts;
  /** The same per second, between its last two heartbeats. */
  readonly perSecond: OutcomeCounts;
  /** In an inbox, unless the replica's release does not report them. */
  readonly handlers?: readonly ReportedHandler[];
}

/** One handler of an inbox. */
export interface ReportedHandler {
  /** As it is stored with the messages that the handler is owed or has finished. */
  readonly name: string;
  /** It has a default name and shares an event type with another handler, so a rename would repeat or stall work. */
  readonly needsName: boolean;
}

export interface ReplicaReport {
  /** The machine's host name. */
  readonly host: string;
  /** The process id on that host. */
  readonly pid: number;
  readonly uptimeMs: number;
  /** Whether it takes failed messages again. */
  readonly retries: boolean;
  /** From this replica's config, which may differ from another's during a deploy. */
  readonly settings: RecordedSettings;
  /** Those that it delivers to. */
  readonly destinations: readonly ReplicaWork[];
}

export function boxOf(box: string, { leaseSeconds, maxRetries, deadLettersHoldKey, retention }: RecordedSettings): Box {
  const keepHistory = retention.historySeconds > 0;
  return { box, leaseMs: leaseSeconds * 1000, maxRetries, deadLettersHoldKey, keepHistory };
}
