/** What this replica knows of a box without asking the store. */
export interface PollingStatus {
  /** False for a box that was given `enabled: false`. */
  readonly enabled: boolean;
  /** This process only stores messages, so `polling` is never true. */
  readonly writeOnly: boolean;
  /** True from `startPolling()` until a stop begins, also during an outage or a pause. */
  readonly polling: boolean;
  /** When the store last answered a claim. */
  readonly lastPollAt: Date | null;
  /** For how long the store has not answered a claim or a settle; 0 when none is outstanding. */
  readonly stalledMs: number;
  /** Another replica is the single active consumer. */
  readonly standby: boolean;
  /** The destinations, handlers and consumers that are waiting out an outage. */
  readonly unavailable: readonly string[];
}
